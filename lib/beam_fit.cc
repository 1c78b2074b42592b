#include <gnuradio/arraysync/beam_fit.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "beam_fit.cc"
#include <hwy/foreach_target.h>

#include "lane_fft.h"
#include "small_matrix.h"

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

/// The Chebyshev series of every beam's taps.
class BeamSeries
{
  public:
    void form(const BeamLayout& layout, const Moments& moments, const cf32* weights)
    {
        d_moments = moments;
        d_size = moments.orders * moments.shapes;
        d_stride = (d_size + lanes - 1) / lanes * lanes;
        d_series.resize(layout.antennas * d_stride);
        CVec* const work = vectors_in(d_memory, 2 * layout.group);
        const LaneFft fft(layout.group);
        const size_t count = layout.antennas * d_size;
        for (size_t first = 0; first < layout.antennas; first += layout.group)
            for (size_t i = 0; i < d_size; i += lanes) {
                // The last vector runs on into the next antenna, and its spare lanes are ignored.
                for (size_t m = 0, at = first * d_size + i; m < layout.group; ++m, at += d_size)
                    work[m] = mul(load(moments.data + at, count - at), splat(weights[first + m]));
                const CVec* beams = fft(work, work + layout.group);
                for (size_t q = 0; q < layout.group; ++q)
                    store(beams[q], d_series.data() + (first + q) * d_stride + i);
            }
    }

    /// Tabulates the polynomials, and their first two derivatives, at `shifts`.
    void tabulate(const std::vector<float>& shifts)
    {
        d_points = (shifts.size() + lanes - 1) / lanes * lanes;
        const size_t plane = d_points * d_moments.orders;
        d_table.assign(3 * plane, 0);
        std::copy(shifts.begin(), shifts.end(), d_table.begin());
        const Vec zero = hn::Zero(floats), one = hn::Set(floats, 1), two = hn::Set(floats, 2);
        const Vec rate = hn::Set(floats, float(1 / d_moments.reach)), twice = hn::Add(rate, rate);
        for (size_t i = 0; i < d_points; i += lanes) {
            Vec x = hn::Mul(hn::LoadU(floats, &d_table[i]), rate);
            x = hn::Min(hn::Max(x, hn::Neg(one)), one);
            Vec now[3] = {one, zero, zero}, before[3] = {x, rate, zero};
            x = hn::Add(x, x);
            for (size_t k = 0; k < d_moments.orders; ++k) {
                const Vec next[3] = {
                    hn::MulSub(x, now[0], before[0]),
                    hn::MulAdd(twice, now[0], hn::MulSub(x, now[1], before[1])),
                    hn::MulAdd(hn::Mul(two, twice), now[1], hn::MulSub(x, now[2], before[2]))};
                for (size_t d = 0; d < 3; ++d) {
                    hn::StoreU(now[d], floats, &d_table[d * plane + k * d_points + i]);
                    before[d] = now[d];
                    now[d] = next[d];
                }
            }
        }
    }

    /// Beam q's taps at every tabulated shift, as (`count`, shapes).
    void everywhere(size_t q, size_t count, Buffer& out) const
    {
        multiply({d_table.data(), count, d_moments.orders, 1, d_points}, series(q),
                 d_moments.shapes, out.resize(count * d_moments.shapes));
    }

    /// One vector of floats, from `first` on, of beam q's taps at shift q and their derivatives.
    HWY_INLINE void at_own_shift(size_t q, size_t first, Vec (&out)[3]) const
    {
        const size_t width = 2 * d_moments.shapes, plane = d_points * d_moments.orders;
        out[0] = out[1] = out[2] = hn::Zero(floats);
        for (size_t k = 0; k < d_moments.orders; ++k) {
            const Vec term = hn::LoadU(floats, parts(series(q)) + k * width + first);
            for (size_t d = 0; d < 3; ++d)
                out[d] = hn::MulAdd(hn::Set(floats, d_table[d * plane + k * d_points + q]), term,
                                    out[d]);
        }
        for (Vec& v : out)
            v = hn::IfThenElseZero(hn::FirstN(floats, std::min(lanes, width - first)), v);
    }

    void aim(const BeamLayout& layout, double doppler, double cfo)
    {
        d_shifts.resize(layout.antennas);
        for (size_t q = 0; q < layout.antennas; ++q)
            d_shifts[q] = float(doppler * layout.cosines[q] + cfo);
        tabulate(d_shifts);
    }

  private:
    const cf32* series(size_t q) const { return d_series.data() + q * d_stride; }

    Moments d_moments{};
    size_t d_size = 0, d_stride = 0, d_points = 0;
    Buffer d_series;
    std::vector<float> d_memory, d_shifts;
    std::vector<float> d_table; // (derivatives, orders, points)
};

BeamSeries& formed(const BeamLayout& layout, const Moments& moments, const cf32* weights)
{
    thread_local BeamSeries series;
    series.form(layout, moments, weights);
    return series;
}

/// The grid's best point, from each pool's energy against its shift.
void search_grid(BeamSeries& series, const BeamLayout& layout, const Moments& moments,
                 const BeamSearch& search, BeamPeak& peak)
{
    const int reach = int(moments.reach / search.step);
    const size_t points = 2 * reach + 1, size = points * moments.shapes;
    thread_local std::vector<float> shifts, squares, curves, scores;
    thread_local Buffer taps;
    shifts.resize(points);
    for (size_t i = 0; i < points; ++i)
        shifts[i] = float((int(i) - reach) * search.step);
    series.tabulate(shifts);
    squares.assign(pools * 2 * size + lanes, 0);
    double cosine_sums[pools] = {}, members[pools] = {};
    for (size_t q = 0; q < layout.antennas; ++q) {
        if (!layout.heard[q])
            continue;
        const double place = search.max_doppler > 0 ? (layout.cosines[q] + 1) / 2 * pools : 0;
        const size_t pool = place > 0 ? size_t(std::min(place, pools - 1.0)) : 0;
        cosine_sums[pool] += layout.cosines[q];
        ++members[pool];
        series.everywhere(q, points, taps);
        float* HWY_RESTRICT sums = &squares[pool * 2 * size];
        const float* HWY_RESTRICT values = parts(taps.data());
        for (size_t i = 0; i < 2 * size; ++i)
            sums[i] += values[i] * values[i];
    }
    const int dopplers = int(search.max_doppler / search.step + 0.5);
    const int cfos = std::min(int(search.max_cfo / search.step + 0.5), reach);
    const size_t columns = 2 * cfos + 1, margin = dopplers + 2;
    scores.assign((2 * dopplers + 1) * columns, 0);
    for (size_t pool = 0; pool < pools; ++pool) {
        if (members[pool] == 0)
            continue;
        curves.assign(points + 2 * margin, 0);
        for (size_t i = 0; i < points; ++i)
            curves[margin + i] =
                sum(&squares[2 * (pool * size + i * moments.shapes)], 2 * moments.shapes);
        const double cosine = std::clamp(cosine_sums[pool] / members[pool], -1.0, 1.0);
        for (int d = -dopplers; d <= dopplers; ++d) {
            const double whole = std::nearbyint(d * cosine);
            const float x = float(d * cosine - whole); // for a parabola through three points
            const float* HWY_RESTRICT y = &curves[margin + reach - cfos + int(whole)];
            float* HWY_RESTRICT row = &scores[(d + dopplers) * columns];
            for (ptrdiff_t c = 0; c < ptrdiff_t(columns); ++c)
                row[c] +=
                    x * (x - 1) / 2 * y[c - 1] + (1 - x * x) * y[c] + x * (x + 1) / 2 * y[c + 1];
        }
    }
    // Where the Doppler makes no difference, it is zero.
    auto best =
        std::max_element(&scores[dopplers * columns], &scores[dopplers * columns] + columns);
    if (auto top = std::max_element(scores.data(), scores.data() + scores.size()); *top > *best)
        best = top;
    const size_t index = best - scores.data();
    peak.doppler = (int(index / columns) - dopplers) * search.step;
    peak.cfo = (int(index % columns) - cfos) * search.step;
}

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

} // namespace

void fit(const BeamLayout& layout, const Moments& moments, const cf32* weights,
         const BeamSearch& search, const double* start, BeamPeak& peak)
{
    BeamSeries& series = formed(layout, moments, weights);
    if (start)
        peak.doppler = start[0], peak.cfo = start[1];
    else
        search_grid(series, layout, moments, search, peak);
    for (size_t step = 0; step < search.newton_steps; ++step)
        newton_step(series, layout, moments, search, peak);
}

void taps_of_beams(const BeamLayout& layout, const Moments& moments, const cf32* weights,
                   double doppler, double cfo, size_t drifting, cf32* out)
{
    BeamSeries& series = formed(layout, moments, weights);
    series.aim(layout, doppler, cfo);
    const size_t widths[2] = {2 * moments.shapes, 2 * drifting};
    for (size_t q = 0; q < layout.antennas; ++q)
        for (size_t i = 0; i < widths[0]; i += lanes) {
            Vec taps[3];
            series.at_own_shift(q, i, taps);
            for (size_t d = 0; d < 2 && i < widths[d]; ++d) {
                float values[lanes];
                float* to = parts(out) + q * (widths[0] + widths[1]) + d * widths[0] + i;
                const bool whole = i + lanes <= widths[d];
                hn::StoreU(taps[d], floats, whole ? to : values);
                if (!whole)
                    std::copy_n(values, widths[d] - i, to);
            }
        }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(fit);
HWY_EXPORT(taps_of_beams);

BeamPeak fit_beams(const BeamLayout& layout, const Moments& moments, const cf32* weights,
                   const BeamSearch& search, const double* start)
{
    BeamPeak peak{};
    HWY_DYNAMIC_DISPATCH(fit)(layout, moments, weights, search, start, peak);
    return peak;
}

void beam_taps(const BeamLayout& layout, const Moments& moments, const cf32* weights,
               double doppler, double cfo, size_t drifting, cf32* out)
{
    HWY_DYNAMIC_DISPATCH(taps_of_beams)(layout, moments, weights, doppler, cfo, drifting, out);
}

} // namespace gr::arraysync
#endif
