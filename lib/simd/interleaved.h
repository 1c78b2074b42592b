// Complex sums that stay interleaved, which keeps shuffles out of their loops. Include it after
// <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_INTERLEAVED_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_INTERLEAVED_H
#undef ARRAYSYNC_INTERLEAVED_H
#else
#define ARRAYSYNC_INTERLEAVED_H
#endif

#include "simd/buffer.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Stores at most `count` floats of `by_real` + j·`by_imag`, which hold `Size` floats each.
template <size_t Size>
HWY_INLINE void store_joined(const Vec* by_real, const Vec* by_imag, size_t count, float* out)
{
#if HWY_TARGET == HWY_SCALAR
    for (size_t i = 0; i < std::min(Size, count); i += 2) {
        out[i] = hn::GetLane(by_real[i]) - hn::GetLane(by_imag[i + 1]);
        out[i + 1] = hn::GetLane(by_real[i + 1]) + hn::GetLane(by_imag[i]);
    }
#else
    const Vec signs = hn::OddEven(hn::Set(floats, 1), hn::Set(floats, -1));
    for (size_t v = 0; v < Size / lanes && v * lanes < count; ++v)
        store_first(hn::MulAdd(hn::Reverse2(floats, by_imag[v]), signs, by_real[v]),
                    count - v * lanes, out + v * lanes);
#endif
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
