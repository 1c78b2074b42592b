// What each carrier says about its offset. Include it after <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_OFFSET_SLOPES_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_OFFSET_SLOPES_H
#undef ARRAYSYNC_OFFSET_SLOPES_H
#else
#define ARRAYSYNC_OFFSET_SLOPES_H
#endif

#include "linalg/small_matrix.h"
#include "sync/spatial_fit.h"

#include <gnuradio/arraysync/carrier_fit.h>
#include <gnuradio/arraysync/matrix_product.h>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// An error in a carrier's offset leaks its signal into the others, so the residual is regressed
/// on that leak. Carriers hold independent data, which makes the curvature diagonal.
class OffsetSlopes
{
  public:
    std::vector<double> slopes, curvatures; ///< (slots)
    double redundancy = 0;

    /// Overwrites the separator's carriers. A pooled model needs the fit's eigenvectors.
    void measure(const CarrierComb& comb, const OffsetBodies& bodies, const SpatialModel& model,
                 CarrierSeparator& separator, const SpatialFit& fit, double noise)
    {
        d_comb = &comb, d_bodies = bodies, d_model = model;
        d_fitted.clear(comb.slots());
        for (size_t group = 0; group < separator.groups(); ++group) {
            const size_t rank = model.pooled ? gather_bases(fit, group) : 1;
            subtract_fit(model.pooled ? &d_bases[0] : &fit.signatures[group * bodies.antennas],
                         rank, separator, group);
        }
        slopes.resize(comb.slots()), curvatures.resize(comb.slots());
        separator.trace_leaks(slopes.data());
        if (model.pooled)
            compare_subspaces(fit);
        else if (comb.teeth() > 1)
            compare_subchannels(fit);
        sum_pairs(separator, fit, noise);
    }

  private:
    /// For a pair of subchannels j, k.
    struct Likeness {
        Vec visible; ///< the share of a leak from k that shows in j's residual
        Vec shared;  ///< the dimensions a carrier that this residual shares with k's fit
    };

    size_t rank_of(size_t user) const
    {
        return std::isfinite(d_bodies.cfo[user]) ? size_t(d_model.ranks[user]) : 0;
    }

    /// Puts each slot's subspace (rank, antennas) in its lane, and returns the largest rank.
    size_t gather_bases(const SpatialFit& fit, size_t group)
    {
        const size_t n = d_bodies.antennas;
        size_t most = 0;
        for (size_t user = 0; user < d_comb->users(); ++user)
            most = std::max(most, rank_of(user));
        d_bases.clear(most * n);
        for (size_t user = 0; user < d_comb->users(); ++user) {
            const cf32* vectors = fit.eigenvectors.data() + user * n * n;
            const size_t end = std::min(d_comb->first_slot(user + 1), (group + 1) * lanes);
            for (size_t slot = std::max(d_comb->first_slot(user), group * lanes); slot < end;
                 ++slot)
                for (size_t r = 0; d_comb->used[slot] && r < rank_of(user); ++r)
                    for (size_t m = 0; m < n; ++m)
                        d_bases.set((r * n + m) * lanes + slot % lanes, vectors[m * n + n - 1 - r]);
        }
        return most;
    }

    /// Leaves the group's carriers their weighted residuals outside orthonormal `bases`.
    void subtract_fit(const CVec* bases, size_t rank, const CarrierSeparator& separator,
                      size_t group)
    {
        const size_t n = d_bodies.antennas;
        const Vec weight = separator.weights().vector(group);
        Vec fitted = hn::Zero(floats);
        CVec* x = separator.carriers(group);
        for (size_t s = 0; s < d_bodies.symbols; ++s, x += n) {
            for (const CVec* basis = bases; basis < bases + rank * n; basis += n) {
                const CVec along = lane_product<true>(basis, x, 1, n), less = sub(zeros(), along);
                fitted = hn::Add(fitted, power_of(along));
                for (size_t m = 0; m < n; ++m)
                    x[m] = mul_add(basis[m], less, x[m]);
            }
            for (size_t m = 0; m < n; ++m)
                x[m] = mul(x[m], weight);
        }
        d_fitted.set_vector(group, fitted);
    }

    /// For signatures whose product has the power `alike`.
    HWY_INLINE Likeness likeness(Vec alike) const
    {
        const float symbols = float(d_bodies.symbols), antennas = float(d_model.live_antennas);
        return {hn::Mul(hn::Sub(hn::Set(floats, 1), alike), hn::Set(floats, 1 - 1 / symbols)),
                hn::NegMulAdd(hn::Add(alike, hn::Set(floats, antennas - 2)),
                              hn::Set(floats, symbols - 2 + 1 / symbols),
                              hn::Set(floats, (symbols - 1) * (antennas - 1)))};
    }

    /// Row j of the table holds user j against each subchannel: visible + j·shared.
    void set_likeness(size_t user, size_t other, cf32 value)
    {
        const size_t row = user * vectors_for(d_comb->subchannels.size()) * lanes;
        for (size_t k = d_comb->firsts[other]; k < d_comb->firsts[other + 1]; ++k)
            d_table.set(row + k, value);
    }

    /// Where each user has one subchannel of many carriers: the mean over their signatures.
    void compare_subchannels(const SpatialFit& fit)
    {
        const size_t n = d_bodies.antennas, users = d_comb->users(), teeth = d_comb->teeth();
        fit.copy_signatures(d_signatures.resize(d_comb->slots() * n));
        d_projectors.resize(std::max(d_projectors.size(), users));
        d_table.clear(users * vectors_for(users));
        for (size_t user = 0; user < users; ++user) {
            const MatrixView own{d_signatures.data() + user * teeth * n, teeth, n};
            multiply_matrices(own.adjoint(), own, d_projectors[user].resize(n * n));
            for (size_t other = 0; other <= user; ++other) {
                const float alike =
                    dot(d_projectors[user], d_projectors[other]) / float(teeth * teeth);
                const Likeness pair = likeness(hn::Set(floats, alike));
                const cf32 value(hn::GetLane(pair.visible), hn::GetLane(pair.shared));
                set_likeness(user, other, value), set_likeness(other, user, value);
            }
        }
    }

    void compare_subspaces(const SpatialFit& fit)
    {
        const size_t n = d_bodies.antennas, users = d_comb->users();
        d_table.clear(users * vectors_for(d_comb->subchannels.size()));
        const auto vector = [&](size_t user, size_t r) {
            return fit.eigenvectors.data() + user * n * n + n - 1 - r;
        };
        for (size_t user = 0; user < users; ++user)
            for (size_t other = 0; other < users; ++other) {
                float common = 0, hidden = 0, power = 1e-30f;
                for (size_t r = 0; r < rank_of(other); ++r) {
                    float inside = 0;
                    for (size_t own = 0; own < rank_of(user); ++own) {
                        cf32 product = 0;
                        for (size_t m = 0; m < n * n; m += n)
                            product += std::conj(vector(user, own)[m]) * vector(other, r)[m];
                        inside += std::norm(product);
                    }
                    const float value = fit.eigenvalues[other * n + n - 1 - r];
                    common += inside, hidden += inside * value, power += value;
                }
                const float shared = float(d_bodies.symbols) * (float(rank_of(other)) - common);
                set_likeness(user, other, {1 - hidden / power, shared});
            }
    }

    HWY_INLINE Likeness likeness(const SpatialFit& fit, size_t user, size_t j, size_t vector) const
    {
        if (d_model.pooled || d_comb->period < d_comb->fft_len) {
            const CVec entry = d_table[user * vectors_for(d_comb->subchannels.size()) + vector];
            return {entry.re, entry.im};
        }
        const size_t n = d_bodies.antennas;
        CVec product = zeros();
        for (size_t m = 0; m < n; ++m)
            product =
                conj_mul_add(splat(fit.signatures.get((j / lanes * n + m) * lanes + j % lanes)),
                             fit.signatures[vector * n + m], product);
        return likeness(power_of(product));
    }

    /// The mean square of the turn of `count` samples about their middle, for a unit of offset.
    static float mean_square_turn(size_t count, size_t period)
    {
        return float(M_PI * M_PI / 3 * (double(count * count) - 1) / double(period * period));
    }

    /// Gives the curvatures, and frees the slopes of their bias: separation correlates the
    /// subchannels' noise, so noise in one's fit meets another's residual.
    void sum_pairs(const CarrierSeparator& separator, const SpatialFit& fit, double noise)
    {
        const ToneInverse& inverse = separator.inverse();
        const size_t count = inverse.count(), teeth = d_comb->teeth();
        const Vec zero = hn::Zero(floats);
        const Vec within = hn::Set(floats, mean_square_turn(teeth, d_comb->fft_len));
        const Vec whole = hn::Set(floats, mean_square_turn(d_comb->period, d_comb->period));
        double sharing = double(inverse.present());
        for (size_t v = 0; v < vectors_for(count); ++v) {
            const Vec indices = hn::Iota(floats, float(v * lanes));
            const Vec own_leak = hn::Add(inverse.own_leaks().vector(v), within);
            Vec curvature = hn::Set(floats, 0.01f), bias = zero, captured = zero, shared = zero;
            for (size_t user = 0; user < d_comb->users(); ++user) {
                if (!std::isfinite(d_bodies.cfo[user]))
                    continue;
                for (size_t j = d_comb->firsts[user]; j < d_comb->firsts[user + 1]; ++j) {
                    const TonePairs pairs = inverse.pairs(j, v);
                    const Likeness alike = likeness(fit, user, j, v);
                    const Vec weight = hn::Set(floats, separator.weights()[j * teeth]);
                    const Vec leak = hn::IfThenElse(hn::Eq(indices, hn::Set(floats, float(j))),
                                                    own_leak, pairs.leak);
                    curvature =
                        hn::MulAdd(hn::Mul(weight, leak), hn::Max(alike.visible, zero), curvature);
                    bias = hn::MulAdd(hn::Mul(weight, pairs.coupling), alike.shared, bias);
                    captured = hn::Add(captured, pairs.captured);
                    shared = hn::MulAdd(weight, pairs.correlation, shared);
                }
            }
            if (!inverse.complete()) // What no subchannel captures shows in the leftover.
                curvature =
                    hn::Add(curvature, hn::Min(hn::Max(hn::Sub(whole, captured), zero), whole));
            sharing += total(hn::Div(shared, inverse.gains().vector(v)));
            float own_curvatures[lanes], own_biases[lanes];
            hn::StoreU(curvature, floats, own_curvatures), hn::StoreU(bias, floats, own_biases);
            for (size_t k = v * lanes; k < std::min(count, (v + 1) * lanes); ++k)
                for (size_t i = k * teeth; i < (k + 1) * teeth; ++i) {
                    slopes[i] -= noise * own_biases[k % lanes];
                    curvatures[i] = own_curvatures[k % lanes] * d_fitted[i];
                }
        }
        redundancy = std::max(sharing / double(count), 1.0);
    }

    const CarrierComb* d_comb = nullptr;
    OffsetBodies d_bodies{};
    SpatialModel d_model{};
    RealArray d_fitted; // (slots): the energy that the model explains
    LaneArray d_bases, d_table;
    Buffer d_signatures;
    std::vector<Buffer> d_projectors;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
