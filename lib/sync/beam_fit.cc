#include <gnuradio/arraysync/beam_fit.h>

#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/beam_fit.cc"
#include <hwy/foreach_target.h>

#include "sync/beam_series.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

// The grid search pools beams whose cosines lie within one of this many intervals.
constexpr size_t pools = 16;

/// The energy that each pool of neighbouring beams explains, against its shift.
class Grid
{
  public:
    void sample(BeamSeries& series, double reach, double step)
    {
        d_step = step;
        d_reach = int(reach / step);
        d_width = series.width();
        d_energies.resize((2 * d_reach + 1) * d_width);
        series.energies(d_reach, step, d_energies.data());
    }

    /// Pools the beams of the frame that begins at `column`.
    void pool(const BeamLayout& layout, size_t column)
    {
        const size_t points = 2 * d_reach + 1;
        d_pools.fill({});
        d_curves.assign(pools * points, 0);
        for (size_t q = 0; q < layout.antennas; ++q) {
            if (!layout.heard[q])
                continue;
            const size_t pool = std::min(size_t((layout.cosines[q] + 1) / 2 * pools), pools - 1);
            d_pools[pool].members += 1;
            d_pools[pool].cosines += layout.cosines[q];
            for (size_t i = 0; i < points; ++i)
                d_curves[pool * points + i] += d_energies[i * d_width + column + q];
        }
    }

    BeamPeak best(const BeamSearch& search)
    {
        const int dopplers = int(search.max_doppler / d_step + 0.5);
        const int cfos = std::min(int(search.max_cfo / d_step + 0.5), d_reach);
        const size_t points = 2 * d_reach + 1, margin = dopplers + 1;
        const ptrdiff_t columns = 2 * cfos + 1;
        d_scores.assign((2 * dopplers + 1) * columns, 0);
        d_row.assign(points + 2 * margin, 0);
        for (size_t pool = 0; pool < pools; ++pool) {
            if (d_pools[pool].members == 0)
                continue;
            const double cosine = d_pools[pool].cosines / d_pools[pool].members;
            std::copy_n(&d_curves[pool * points], points, &d_row[margin]);
            for (int d = -dopplers; d <= dopplers; ++d) {
                const double whole = std::nearbyint(d * cosine);
                const float x = float(d * cosine - whole);
                const float* HWY_RESTRICT y = &d_row[margin + d_reach - cfos + int(whole)];
                float* HWY_RESTRICT scores = &d_scores[(d + dopplers) * columns];
                for (ptrdiff_t c = 0; c < columns; ++c) // The parabola through three points.
                    scores[c] += x * (x - 1) / 2 * y[c - 1] + (1 - x * x) * y[c] +
                                 x * (x + 1) / 2 * y[c + 1];
            }
        }
        // Where the Doppler makes no difference, it is zero.
        const auto still = d_scores.begin() + dopplers * columns;
        auto top = std::max_element(still, still + columns);
        if (const auto any = std::max_element(d_scores.begin(), d_scores.end()); *any > *top)
            top = any;
        const ptrdiff_t index = top - d_scores.begin();
        return {double(index / columns - dopplers) * d_step,
                double(index % columns - cfos) * d_step,
                0,
                0,
                0,
                0};
    }

  private:
    struct Pool {
        double members, cosines;
    };

    double d_step = 0;
    int d_reach = 0; // in steps
    size_t d_width = 0;
    std::array<Pool, pools> d_pools{};
    AlignedVector<float> d_energies, d_curves, d_row, d_scores;
};

/// Equation (13) of Ge, Zhang, Gao and Minn, with a limit on the step. `slopes` are the series'.
void newton_step(const float* slopes, size_t width, const BeamLayout& layout,
                 const BeamSearch& search, BeamPeak& peak)
{
    double explained = 0, pull[2] = {}, stiffness[3] = {};
    for (size_t q = 0; q < layout.antennas; ++q) {
        if (!layout.heard[q])
            continue;
        const double gradient = 2 * slopes[width + q], curvature = -2 * slopes[2 * width + q];
        const double cosine = layout.cosines[q];
        explained += slopes[q];
        pull[0] += gradient;
        pull[1] += gradient * cosine;
        stiffness[0] += curvature;
        stiffness[1] += curvature * cosine;
        stiffness[2] += curvature * cosine * cosine;
    }
    // About the centre the two unknowns decouple. A curvature of the wrong sign is taken as small.
    const double level = std::max(stiffness[0], 1e-3 * explained);
    const double centre = std::clamp(stiffness[1] / level, -1.0, 1.0);
    const double tilt = std::max(stiffness[2] - centre * stiffness[1], 1e-4 * level);
    const auto limit = [&](double x) {
        return std::clamp(x, -1.5 * search.step, 1.5 * search.step);
    };
    const double doppler = search.max_doppler > 0 ? limit((pull[1] - centre * pull[0]) / tilt) : 0;
    const double shift = limit(pull[0] / level);
    const double leak = search.max_doppler > 0 ? centre * centre / tilt : 0;
    peak = {peak.doppler + doppler,
            peak.cfo + shift - doppler * centre,
            explained,
            1 / tilt,
            1 / level + leak,
            centre};
}

/// Sets the shifts of one frame's beams.
void aim(const BeamLayout& layout, const BeamPeak& peak, float* shifts)
{
    for (size_t q = 0; q < layout.antennas; ++q)
        shifts[q] = float(peak.doppler * layout.cosines[q] + peak.cfo);
}

} // namespace

void fit(const BeamLayout& layout, const ShiftSeries& model, const TrainingFrames& frames,
         const std::vector<BeamSearch>& searches, const double* starts, BeamPeak* peaks,
         size_t drifting, cf32* taps)
{
    thread_local BeamSeries series;
    thread_local Grid grid;
    const size_t antennas = layout.antennas, together = std::max<size_t>(1, lanes / antennas);
    std::vector<float> shifts(antennas + lanes), slopes(3 * shifts.size());
    const bool one_shift = starts && !drifting && searches.size() == 1 && !searches[0].newton_steps;
    series.prepare(model, layout.group);
    for (size_t first = 0; first < frames.count; first += together) {
        const size_t count = std::min(together, frames.count - first);
        const auto peaks_of = [&](size_t f) { return peaks + (first + f) * searches.size(); };
        cf32* const out = taps + first * antennas * (model.shapes + drifting);
        const bool more = first + count < frames.count;
        Prefetcher next(frames.samples_of(more * (first + count)), more * model.samples * antennas);
        series.take(layout, frames, first, count, next);
        if (!one_shift)
            series.expand(next);
        if (!starts)
            grid.sample(series, model.reach, searches[0].step);
        for (size_t f = 0; f < count; ++f) {
            if (starts) {
                const double* start = starts + 2 * (first + f);
                std::fill_n(peaks_of(f), searches.size(), BeamPeak{start[0], start[1], 0, 0, 0, 0});
                continue;
            }
            grid.pool(layout, f * antennas);
            for (size_t s = 0; s < searches.size(); ++s)
                peaks_of(f)[s] = grid.best(searches[s]);
        }
        for (size_t s = 0; s < searches.size(); ++s)
            for (size_t step = 0; step < searches[s].newton_steps; ++step) {
                for (size_t f = 0; f < count; ++f)
                    aim(layout, peaks_of(f)[s], &shifts[f * antennas]);
                series.slopes(shifts.data(), slopes.data());
                for (size_t f = 0; f < count; ++f)
                    newton_step(&slopes[f * antennas], series.width(), layout, searches[s],
                                peaks_of(f)[s]);
            }
        for (size_t i = 0; i < count * searches.size(); ++i)
            peaks_of(0)[i].received = series.received[i / searches.size()];
        const auto lower = [](const auto& a, const auto& b) { return a.explained < b.explained; };
        for (size_t f = 0; f < count; ++f)
            aim(layout, *std::max_element(peaks_of(f), peaks_of(f + 1), lower),
                &shifts[f * antennas]);
        if (one_shift)
            series.taps_from_samples(shifts.data(), out, next);
        else
            series.taps(shifts.data(), drifting, out);
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(fit);

void fit_beams(const BeamLayout& layout, const ShiftSeries& model, const TrainingFrames& frames,
               const std::vector<BeamSearch>& searches, const double* starts, BeamPeak* peaks,
               size_t drifting, cf32* taps)
{
    HWY_DYNAMIC_DISPATCH(fit)(layout, model, frames, searches, starts, peaks, drifting, taps);
}

} // namespace gr::arraysync
#endif
