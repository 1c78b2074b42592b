// Beams formed from the moments of beam_fit.h. Include it after <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_BEAM_SERIES_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_BEAM_SERIES_H
#undef ARRAYSYNC_BEAM_SERIES_H
#else
#define ARRAYSYNC_BEAM_SERIES_H
#endif

#include <gnuradio/arraysync/beam_fit.h>

#include "lane_fft.h"
#include "small_matrix.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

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
    void tabulate(const AlignedVector<float>& shifts)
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
    std::vector<float> d_memory;
    AlignedVector<float> d_shifts;
    AlignedVector<float> d_table; // (derivatives, orders, points)
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
