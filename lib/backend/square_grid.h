// Decisions on a square constellation. Include it after <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_SQUARE_GRID_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_SQUARE_GRID_H
#undef ARRAYSYNC_SQUARE_GRID_H
#else
#define ARRAYSYNC_SQUARE_GRID_H
#endif

#include "simd/simd.h"

#include <gnuradio/arraysync/decision_error.h>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

HWY_INLINE Vec nearest_level(Vec x, SquareGrid grid)
{
    const Vec half = hn::Set(floats, 0.5f), limit = hn::Set(floats, 0.5f * float(grid.top));
    const Vec level = hn::Add(hn::Floor(hn::Mul(x, hn::Set(floats, 0.5f / grid.step))), half);
    return hn::Mul(hn::Min(hn::Max(level, hn::Neg(limit)), limit), hn::Set(floats, 2 * grid.step));
}

HWY_INLINE CVec nearest_point(CVec x, SquareGrid grid)
{
    return {nearest_level(x.re, grid), grid.real ? hn::Zero(floats) : nearest_level(x.im, grid)};
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
