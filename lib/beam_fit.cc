#include <gnuradio/arraysync/beam_fit.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "beam_fit.cc"
#include <hwy/foreach_target.h>

#include "beam_series.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

// The grid search pools beams whose cosines lie within one of this many intervals.
constexpr size_t pools = 16;

/// `values` may be read up to a whole vector.
float sum(const float* values, size_t count)
{
    Vec sums = hn::Zero(floats);
    for (size_t i = 0; i < count; i += lanes) {
        const auto wanted = hn::FirstN(floats, std::min(lanes, count - i));
        sums = hn::Add(sums, hn::IfThenElseZero(wanted, hn::LoadU(floats, values + i)));
    }
    return total(sums);
}

/// The energy that each pool of neighbouring beams explains, against its shift.
class Grid
{
  public:
    void sample(BeamSeries& series, const BeamLayout& layout, const Moments& moments, double step)
    {
        d_step = step;
        d_reach = int(moments.reach / step);
        const size_t points = 2 * d_reach + 1, width = 2 * moments.shapes;
        d_row.resize(points);
        for (size_t i = 0; i < points; ++i)
            d_row[i] = float((int(i) - d_reach) * step);
        series.tabulate(d_row);
        d_pools.clear();
        d_curves.clear();
        for (size_t pool = 0; pool < pools; ++pool) {
            double cosines = 0, members = 0;
            for (size_t q = 0; q < layout.antennas; ++q) {
                const auto place = size_t((layout.cosines[q] + 1) / 2 * pools);
                if (!layout.heard[q] || std::min(place, pools - 1) != pool)
                    continue;
                if (members++ == 0)
                    d_row.assign(points * width + lanes, 0);
                cosines += layout.cosines[q];
                series.everywhere(q, points, d_taps);
                float* HWY_RESTRICT squares = d_row.data();
                const float* HWY_RESTRICT values = parts(d_taps.data());
                for (size_t i = 0; i < points * width; ++i)
                    squares[i] += values[i] * values[i];
            }
            if (members > 0)
                d_pools.push_back(cosines / members);
            for (size_t i = 0; members > 0 && i < points; ++i)
                d_curves.push_back(sum(&d_row[i * width], width));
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
        for (size_t pool = 0; pool < d_pools.size(); ++pool) {
            std::copy_n(&d_curves[pool * points], points, &d_row[margin]);
            for (int d = -dopplers; d <= dopplers; ++d) {
                const double whole = std::nearbyint(d * d_pools[pool]);
                const float x = float(d * d_pools[pool] - whole);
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
    double d_step = 0;
    int d_reach = 0;             // in steps
    std::vector<double> d_pools; // the mean cosine of each
    AlignedVector<float> d_curves, d_row, d_scores;
    Buffer d_taps;
};

/// Equation (13) of Ge, Zhang, Gao and Minn, with a limit on the step.
void newton_step(BeamSeries& series, const BeamLayout& layout, const Moments& moments,
                 const BeamSearch& search, BeamPeak& peak)
{
    series.aim(layout, peak.doppler, peak.cfo);
    double explained = 0, pull[2] = {}, stiffness[3] = {};
    for (size_t q = 0; q < layout.antennas; ++q) {
        if (!layout.heard[q])
            continue;
        Vec energy = hn::Zero(floats), slope = energy, bend = energy, taps[3];
        for (size_t i = 0; i < 2 * moments.shapes; i += lanes) {
            series.at_own_shift(q, i, taps);
            energy = hn::MulAdd(taps[0], taps[0], energy);
            slope = hn::MulAdd(taps[0], taps[1], slope);
            bend = hn::MulAdd(taps[0], taps[2], hn::MulAdd(taps[1], taps[1], bend));
        }
        const double gradient = 2 * total(slope), curvature = -2 * total(bend);
        const double cosine = layout.cosines[q];
        explained += total(energy);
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

void write_taps(BeamSeries& series, const BeamLayout& layout, const Moments& moments,
                const BeamPeak& peak, size_t drifting, cf32* out)
{
    series.aim(layout, peak.doppler, peak.cfo);
    const size_t widths[2] = {2 * moments.shapes, 2 * drifting};
    for (size_t q = 0; q < layout.antennas; ++q)
        for (size_t i = 0; i < widths[0]; i += lanes) {
            Vec taps[3];
            series.at_own_shift(q, i, taps);
            float* row = parts(out) + q * (widths[0] + widths[1]);
            for (size_t d = 0; d < 2 && i < widths[d]; ++d)
                store_first(taps[d], widths[d] - i, row + d * widths[0] + i);
        }
}

} // namespace

void fit(const BeamLayout& layout, const Moments& moments, const cf32* weights,
         const std::vector<BeamSearch>& searches, const double* start, BeamPeak* peaks,
         size_t drifting, cf32* taps)
{
    thread_local BeamSeries series;
    thread_local Grid grid;
    series.form(layout, moments, weights);
    if (!start)
        grid.sample(series, layout, moments, searches[0].step);
    const BeamPeak* best = peaks;
    for (const BeamSearch& search : searches) {
        *peaks = start ? BeamPeak{start[0], start[1], 0, 0, 0, 0} : grid.best(search);
        for (size_t step = 0; step < search.newton_steps; ++step)
            newton_step(series, layout, moments, search, *peaks);
        if (peaks->explained > best->explained)
            best = peaks;
        ++peaks;
    }
    write_taps(series, layout, moments, *best, drifting, taps);
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(fit);

void fit_beams(const BeamLayout& layout, const Moments& moments, const cf32* weights,
               const std::vector<BeamSearch>& searches, const double* start, BeamPeak* peaks,
               size_t drifting, cf32* taps)
{
    HWY_DYNAMIC_DISPATCH(fit)(layout, moments, weights, searches, start, peaks, drifting, taps);
}

} // namespace gr::arraysync
#endif
