#include "backend/bit_ratios.h"

#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "backend/bit_ratios.cc"
#include <hwy/foreach_target.h>

#include "simd/simd.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// The squared distance to the nearest point, less the symbol's own power, which all points share.
HWY_INLINE Vec least_distance(CVec twice, const cf32* points, size_t count)
{
    Vec least = hn::Set(floats, std::numeric_limits<float>::max());
    for (size_t p = 0; p < count; ++p) {
        const CVec point = splat(points[p]);
        const Vec along_re = hn::Mul(point.re, hn::Sub(point.re, twice.re));
        least = hn::Min(least, hn::MulAdd(point.im, hn::Sub(point.im, twice.im), along_re));
    }
    return least;
}

void write_ratios(const cf32* symbols, const float* variance, size_t count, const cf32* candidates,
                  size_t bits, size_t each, float* llrs)
{
    for (size_t first = 0; first < count; first += lanes) {
        const size_t taken = std::min(lanes, count - first);
        HWY_ALIGN float values[lanes] = {};
        if (taken < lanes)
            std::copy_n(variance + first, taken, values);
        const Vec noise = hn::LoadU(floats, taken < lanes ? values : variance + first);
        const CVec symbol = load(symbols + first, taken), twice = add(symbol, symbol);
        const auto known = hn::And(hn::Gt(noise, hn::Zero(floats)),
                                   hn::And(hn::IsFinite(twice.re), hn::IsFinite(twice.im)));
        const Vec precision = hn::Div(hn::Set(floats, 1), noise);
        for (size_t bit = 0; bit < bits; ++bit) {
            const cf32* const zeros = candidates + 2 * bit * each;
            const Vec gap = hn::Sub(least_distance(twice, zeros + each, each),
                                    least_distance(twice, zeros, each));
            hn::Store(hn::IfThenElseZero(known, hn::Mul(gap, precision)), floats, values);
            for (size_t lane = 0; lane < taken; ++lane)
                llrs[(first + lane) * bits + bit] = values[lane];
        }
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(write_ratios);

void bit_ratios(const cf32* symbols, const float* variance, size_t count, const cf32* candidates,
                size_t bits, size_t each, float* llrs)
{
    HWY_DYNAMIC_DISPATCH(write_ratios)(symbols, variance, count, candidates, bits, each, llrs);
}

} // namespace gr::arraysync
#endif
