// DFT beams with consecutive samples along the vector lanes, and the transposition that puts them
// there. Include it after <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_LANE_BEAMS_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_LANE_BEAMS_H
#undef ARRAYSYNC_LANE_BEAMS_H
#else
#define ARRAYSYNC_LANE_BEAMS_H
#endif

#include "simd/buffer.h"
#include "simd/lane_fft.h"
#include "simd/lane_windows.h"
#include "simd/prefetch.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Floats from one CVec to the next. Its imaginary parts begin `lanes` after its real ones.
constexpr size_t cvec_step = 2 * lanes;

/// `transpose` for at most `lanes` rows and columns, in registers.
HWY_INLINE void transpose_tile(const float* from, size_t from_step, size_t rows, size_t columns,
                               float* to, size_t to_step)
{
    Vec tile[lanes];
#pragma GCC unroll 16
    for (size_t r = 0; r < lanes; ++r)
        tile[r] = r < rows ? load_first(from + r * from_step, columns) : hn::Zero(floats);
    transpose(tile);
#pragma GCC unroll 16
    for (size_t c = 0; c < lanes; ++c)
        if (c < columns)
            store_first(tile[c], rows, to + c * to_step);
}

/// to[c·to_step + r] = from[r·from_step + c]
inline void transpose(const float* from, size_t from_step, size_t rows, size_t columns, float* to,
                      size_t to_step)
{
    for (size_t r = 0; r < rows; r += lanes)
        for (size_t c = 0; c < columns; c += lanes) {
            const float* source = from + r * from_step + c;
            float* target = to + c * to_step + r;
            if (r + lanes <= rows && c + lanes <= columns)
                transpose_tile(source, from_step, lanes, lanes, target, to_step);
            else
                transpose_tile(source, from_step, std::min(lanes, rows - r),
                               std::min(lanes, columns - c), target, to_step);
        }
}

/// Lane i of `to`[j] gets lane j of `from`[i], for i below `count` and j below `used_lanes`.
inline void swap_lanes(const CVec* from, size_t count, size_t used_lanes, CVec* to)
{
    for (const size_t part : {size_t(0), lanes})
        transpose(parts(from) + part, cvec_step, count, used_lanes, parts(to) + part, cvec_step);
}

/// out[b] = Σ_i conj(factors[i·step + b·next]) · in[i], for b below `Sums`.
template <size_t Sums>
HWY_INLINE void match(const CVec* in, size_t count, const cf32* factors, size_t step, size_t next,
                      CVec* out, Prefetcher& fetched)
{
    CVec sums[Sums];
    for (size_t b = 0; b < Sums; ++b)
        sums[b] = zeros();
    for (size_t i = 0; i < count; ++i, fetched.step())
        for (size_t b = 0; b < Sums; ++b)
            sums[b] = conj_mul_add(splat(factors[i * step + b * next]), in[i], sums[b]);
#pragma GCC unroll 4
    for (size_t b = 0; b < Sums; ++b)
        out[b] = sums[b];
}

/// The same for any number of `sums`.
inline HWY_NOINLINE void match_all(const CVec* in, size_t count, const cf32* factors, size_t step,
                                   size_t next, size_t sums, CVec* out, Prefetcher& fetched)
{
    Prefetcher local = fetched;
    size_t b = 0;
    for (; b + 4 <= sums; b += 4)
        match<4>(in, count, factors + b * next, step, next, out + b, local);
    for (; b < sums; ++b)
        match<1>(in, count, factors + b * next, step, next, out + b, local);
    fetched = local;
}

/// The beams of beam_fit.h for one group of antennas.
class LaneBeams
{
  public:
    explicit LaneBeams(size_t group) : d_group(group), d_fft(group) {}

    /// Gives `sink` each beam's number and vector, from at most `lanes` snapshots that lie `stride`
    /// apart. Meanwhile it takes one step of `fetched` an antenna.
    template <typename Sink>
    HWY_INLINE void operator()(const cf32* snapshots, size_t count, size_t stride,
                               const cf32* weights, Prefetcher& fetched, Sink sink) const
    {
        thread_local std::vector<float> memory;
        CVec* const work = vectors_in(memory, 2 * d_group);
        if (count < lanes)
            std::fill_n(work, d_group, zeros());
        transpose(parts(snapshots), 2 * stride, count, 2 * d_group, parts(work), lanes);
        Prefetcher next = fetched;
        const auto source = [&](size_t m) HWY_ATTR {
            next.step();
            return mul(work[m], splat(weights[m]));
        };
        d_fft.stream(source, work + d_group, work, sink);
        fetched = next;
    }

  private:
    size_t d_group;
    LaneFft d_fft;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
