// Rows of samples or carriers, one for each antenna. Include it after <hwy/foreach_target.h>, as
// simd.h.
#if defined(ARRAYSYNC_ANTENNA_ROWS_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_ANTENNA_ROWS_H
#undef ARRAYSYNC_ANTENNA_ROWS_H
#else
#define ARRAYSYNC_ANTENNA_ROWS_H
#endif

#include "simd/lane_packing.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Copies (count, antennas), with at most `lanes` snapshots, to rows of `out` that lie `step`
/// apart. Each row's vector passes through `change`.
template <typename Change>
HWY_INLINE void to_antenna_rows(const cf32* snapshots, size_t count, const Packing& antennas,
                                cf32* out, size_t step, Change change)
{
    const auto keep = [&](CVec row) HWY_ATTR {
        store(change(row), out, count);
        out += step;
    };
    if (count == lanes && antennas.columns == antennas.width && antennas.slots > 1)
        return antennas.with_width([&](auto width) HWY_ATTR {
            constexpr size_t columns = width();
            Vec rows[2 * columns];
            for (size_t i = 0; i < 2 * columns; ++i)
                rows[i] = hn::LoadU(floats, parts(snapshots) + i * lanes);
            transpose<2 * columns>(rows);
#pragma GCC unroll 8
            for (size_t m = 0; m < columns; ++m)
                keep({rows[2 * m], rows[2 * m + 1]});
        });
    const cf32* from[lanes];
    for (size_t i = 0; i < lanes; ++i)
        from[i] = snapshots + std::min(i, count - 1) * antennas.columns;
    for_each_column(from, 0, antennas.columns, keep);
}

/// The bins from `first` on of a transform of this `length`, with the upper half negative.
HWY_INLINE Vec signed_carriers(size_t first, size_t length)
{
    const Vec bin = hn::Iota(floats, float(first)), all = hn::Set(floats, float(length));
    return hn::Sub(bin, hn::IfThenZeroElse(hn::Lt(hn::Add(bin, bin), all), all));
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
