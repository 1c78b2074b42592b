#include <gnuradio/arraysync/soft_decisions.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "backend/soft_decisions.cc"
#include <hwy/foreach_target.h>

#include "backend/square_grid.h"
#include "simd/buffer.h"
#include "simd/lane_windows.h"

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

struct Posterior {
    Vec mean, variance;
};

/// Works about the nearest level, so that no weight overflows.
HWY_INLINE Posterior along_axis(Vec x, Vec precision, SquareGrid grid)
{
    const Vec nearest = nearest_level(x, grid), miss = hn::Sub(x, nearest);
    Vec sum = hn::Set(floats, 1), first = hn::Zero(floats), second = first;
    for (int multiple = -grid.top; multiple < grid.top; multiple += 2) {
        // Each of the other levels in turn.
        const Vec lower = hn::Sub(hn::Set(floats, float(multiple) * grid.step), nearest);
        const Vec away = hn::IfThenElse(hn::Lt(lower, hn::Set(floats, -grid.step)), lower,
                                        hn::Add(lower, hn::Set(floats, 2 * grid.step)));
        const Vec gain = hn::Mul(hn::Mul(precision, away), hn::Sub(hn::Add(miss, miss), away));
        // Smaller weights would be subnormal numbers, which are slow.
        const Vec weight = hn::Exp(floats, hn::Max(gain, hn::Set(floats, -30)));
        sum = hn::Add(sum, weight);
        first = hn::MulAdd(weight, away, first);
        second = hn::MulAdd(hn::Mul(weight, away), away, second);
    }
    const Vec scale = hn::Div(hn::Set(floats, 1), sum), shift = hn::Mul(first, scale);
    return {hn::Add(nearest, shift), hn::NegMulAdd(shift, shift, hn::Mul(second, scale))};
}

} // namespace

void weigh_points(const cf32* symbols, const float* precision, size_t count, SquareGrid grid,
                  cf32* expected, float* doubt)
{
    for (size_t c = 0; c < count; c += lanes) {
        const CVec x = load(symbols + c, count - c);
        const Vec known = load_first(precision + c, count - c), zero = hn::Zero(floats);
        const Posterior re = along_axis(x.re, known, grid);
        const Posterior im = grid.real ? Posterior{zero, zero} : along_axis(x.im, known, grid);
        const Vec across =
            hn::MulAdd(re.variance, hn::Mul(x.im, x.im), hn::Mul(im.variance, hn::Mul(x.re, x.re)));
        const auto heard = hn::Gt(known, zero);
        store(keep_if(heard, {re.mean, im.mean}), expected + c, count - c);
        store_first(hn::IfThenElseZero(heard, across), count - c, doubt + c);
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(weigh_points);

void decide_softly(const cf32* symbols, const float* precision, size_t count, SquareGrid grid,
                   cf32* expected, float* doubt)
{
    HWY_DYNAMIC_DISPATCH(weigh_points)(symbols, precision, count, grid, expected, doubt);
}

} // namespace gr::arraysync
#endif
