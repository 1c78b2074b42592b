#include <gnuradio/arraysync/carrier_fit.h>

#include <limits>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/carrier_fit.cc"
#include <hwy/foreach_target.h>

#include "sync/offset_slopes.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

constexpr float unknown = std::numeric_limits<float>::quiet_NaN();

struct Residual {
    double noise = unknown, freedom = unknown;
};

/// The energy and the complex degrees of freedom of a frame, or of what a model takes from it.
struct Share {
    double energy = 0, freedom = 0;

    Residual without(Share part) const
    {
        // Single precision cannot tell less noise than this from none, in frames of unit power.
        constexpr double least_noise = 1e-6;
        const double left = std::max(freedom - part.freedom, 1.0);
        return {std::max((energy - part.energy) / left, least_noise), left};
    }
};

Share by_signatures(const CarrierSeparator& separator, const SpatialFit& fit, size_t slots,
                    size_t unknowns_each)
{
    Share share;
    for (size_t i = 0; i < slots; ++i) {
        share.energy += double(fit.spectra[0][i] * separator.active()[i]) * separator.weights()[i];
        share.freedom += separator.active()[i] * float(unknowns_each);
    }
    return share;
}

Share by_subspaces(const SpatialFit& fit, const OffsetBodies& bodies, const SpatialModel& model,
                   size_t users)
{
    Share share;
    for (size_t user = 0; user < users; ++user) {
        if (!std::isfinite(bodies.cfo[user]))
            continue;
        const size_t rank = std::min(size_t(model.ranks[user]), model.live_antennas);
        const size_t snapshots = fit.snapshots(user);
        const float* end = fit.eigenvalues.data() + (user + 1) * bodies.antennas;
        share.energy += std::accumulate(end - rank, end, 0.0) * double(snapshots);
        share.freedom += double(rank * (snapshots + model.live_antennas - rank));
    }
    return share;
}

void find_steps(const CarrierComb& comb, const OffsetSlopes& found, double noise,
                const OffsetSteps& out)
{
    for (size_t user = 0; user < comb.users(); ++user) {
        double slope = 0, curvature = 0;
        for (size_t i = comb.first_slot(user), end = comb.first_slot(user + 1); i < end; ++i)
            slope += found.slopes[i], curvature += found.curvatures[i];
        const double step = slope / curvature;
        out.steps[user] = std::isfinite(step) ? step : 0;
        out.variances[user] = noise / (2 * curvature);
    }
}

void report(const CarrierSeparator& separator, const SpatialFit& fit, const OffsetSlopes& found,
            const CarrierSurvey& out)
{
    const size_t slots = found.slopes.size();
    for (size_t i = 0; i < slots; ++i)
        out.noise_gains[i] = 1 / separator.weights()[i];
    std::copy_n(&fit.powers[0], slots, out.powers);
    for (size_t row = 0; row < 3; ++row)
        std::copy_n(&fit.spectra[row][0], slots, out.spectra + row * slots);
    fit.copy_signatures(out.signatures);
    std::copy(fit.covariances.begin(), fit.covariances.end(), out.covariances);
    std::copy_n(found.slopes.data(), slots, out.slopes);
    std::copy_n(found.curvatures.data(), slots, out.curvatures);
    *out.redundancy = found.redundancy;
}

} // namespace

double fit_separated(const CarrierComb& comb, const OffsetBodies& bodies, const SpatialModel& model,
                     const OffsetSteps* steps, const CarrierSurvey* survey)
{
    thread_local SpatialFit fit;
    thread_local OffsetSlopes found;
    CarrierSeparator& separator = CarrierSeparator::of(comb, bodies);
    Share whole{separator.separate(), double(comb.fft_len * bodies.symbols * model.live_antennas)};
    const bool by_carrier = survey || !model.pooled, by_user = survey || model.pooled;
    fit.measure(comb, bodies, separator, by_carrier, by_user);
    for (size_t i = 0; i < comb.slots(); ++i)
        whole.energy += double(fit.powers[i]) * separator.weights()[i];
    Residual residuals[2];
    if (by_carrier)
        residuals[0] = whole.without(
            by_signatures(separator, fit, comb.slots(), bodies.symbols + model.live_antennas - 1));
    if (by_user && model.ranks) {
        fit.decompose(model.pooled && steps);
        residuals[1] = whole.without(by_subspaces(fit, bodies, model, comb.users()));
    }
    const double noise = residuals[model.pooled].noise;
    if (steps) {
        found.measure(comb, bodies, model, separator, fit, noise);
        find_steps(comb, found, noise, *steps);
    }
    if (survey) {
        report(separator, fit, found, *survey);
        for (size_t i = 0; i < comb.users() * bodies.antennas; ++i)
            survey->eigenvalues[i] = model.ranks ? fit.eigenvalues[i] : unknown;
        for (size_t i = 0; i < 2; ++i) {
            survey->residuals[2 * i] = residuals[i].noise;
            survey->residuals[2 * i + 1] = residuals[i].freedom;
        }
    }
    return noise;
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(fit_separated);

double fit_carriers(const CarrierComb& comb, const OffsetBodies& bodies, const SpatialModel& model,
                    const OffsetSteps* steps, const CarrierSurvey* survey)
{
    return HWY_DYNAMIC_DISPATCH(fit_separated)(comb, bodies, model, steps, survey);
}

} // namespace gr::arraysync
#endif
