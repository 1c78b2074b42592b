// Complex arithmetic on Highway vectors. Include it after <hwy/foreach_target.h>: the toggling
// guard compiles it once for each instruction set.
#if defined(ARRAYSYNC_SIMD_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_SIMD_H
#undef ARRAYSYNC_SIMD_H
#else
#define ARRAYSYNC_SIMD_H
#endif

#include <gnuradio/arraysync/types.h>

#include <hwy/highway.h>

#include <algorithm>
#include <type_traits>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::ScalableTag<float>;
using Vec = hn::Vec<Floats>;
constexpr Floats floats{};
constexpr size_t lanes = hn::MaxLanes(floats);

/// `lanes` complex numbers with their real and imaginary parts apart.
struct CVec {
    Vec re, im;
};

constexpr size_t vectors_for(size_t count)
{
    return (count + lanes - 1) / lanes;
}

/// `count`, rounded up to fill whole vectors.
constexpr size_t whole_vectors(size_t count)
{
    return vectors_for(count) * lanes;
}

/// The floats that `cf32`s or `CVec`s consist of.
template <typename T>
HWY_INLINE auto* parts(T* values)
{
    return reinterpret_cast<std::conditional_t<std::is_const_v<T>, const float, float>*>(values);
}

HWY_INLINE CVec zeros()
{
    return {hn::Zero(floats), hn::Zero(floats)};
}

HWY_INLINE CVec splat(cf32 value)
{
    return {hn::Set(floats, value.real()), hn::Set(floats, value.imag())};
}

HWY_INLINE CVec load(const cf32* from)
{
    CVec v;
    hn::LoadInterleaved2(floats, reinterpret_cast<const float*>(from), v.re, v.im);
    return v;
}

HWY_INLINE void store(CVec v, cf32* to)
{
    hn::StoreInterleaved2(v.re, v.im, floats, reinterpret_cast<float*>(to));
}

/// Loads at most `count` numbers; the remaining lanes are zero.
HWY_INLINE CVec load(const cf32* from, size_t count)
{
    if (count >= lanes)
        return load(from);
    cf32 padded[lanes] = {};
    std::copy_n(from, count, padded);
    return load(padded);
}

/// Stores at most `count` numbers.
HWY_INLINE void store(CVec v, cf32* to, size_t count)
{
    if (count >= lanes)
        return store(v, to);
    cf32 padded[lanes];
    store(v, padded);
    std::copy_n(padded, count, to);
}

HWY_INLINE CVec conjugate(CVec a)
{
    return {a.re, hn::Neg(a.im)};
}

HWY_INLINE CVec add(CVec a, CVec b)
{
    return {hn::Add(a.re, b.re), hn::Add(a.im, b.im)};
}

HWY_INLINE CVec sub(CVec a, CVec b)
{
    return {hn::Sub(a.re, b.re), hn::Sub(a.im, b.im)};
}

HWY_INLINE CVec mul(CVec a, Vec b)
{
    return {hn::Mul(a.re, b), hn::Mul(a.im, b)};
}

HWY_INLINE CVec mul(CVec a, CVec b)
{
    return {hn::NegMulAdd(a.im, b.im, hn::Mul(a.re, b.re)),
            hn::MulAdd(a.im, b.re, hn::Mul(a.re, b.im))};
}

/// a·b + sum
HWY_INLINE CVec mul_add(CVec a, CVec b, CVec sum)
{
    return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
            hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
}

/// conj(a)·b + sum
HWY_INLINE CVec conj_mul_add(CVec a, CVec b, CVec sum)
{
    return {hn::MulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
            hn::NegMulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
}

/// |a|² + sum
HWY_INLINE Vec power_add(CVec a, Vec sum)
{
    return hn::MulAdd(a.im, a.im, hn::MulAdd(a.re, a.re, sum));
}

/// conj(a)·b
HWY_INLINE CVec conj_mul(CVec a, CVec b)
{
    return {hn::MulAdd(a.im, b.im, hn::Mul(a.re, b.re)),
            hn::NegMulAdd(a.im, b.re, hn::Mul(a.re, b.im))};
}

HWY_INLINE Vec power_of(CVec a)
{
    return hn::MulAdd(a.im, a.im, hn::Mul(a.re, a.re));
}

/// Re(conj(a)·b) + sum
HWY_INLINE Vec real_product_add(CVec a, CVec b, Vec sum)
{
    return hn::MulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum));
}

/// 1/x, which stays finite at zero.
HWY_INLINE Vec reciprocal(Vec x, float least = 1e-30f)
{
    return hn::Div(hn::Set(floats, 1), hn::Max(x, hn::Set(floats, least)));
}

HWY_INLINE CVec keep_if(hn::Mask<Floats> wanted, CVec v)
{
    return {hn::IfThenElseZero(wanted, v.re), hn::IfThenElseZero(wanted, v.im)};
}

HWY_INLINE float total(Vec v)
{
    return hn::GetLane(hn::SumOfLanes(floats, v));
}

HWY_INLINE cf32 total(CVec v)
{
    return {total(v.re), total(v.im)};
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
