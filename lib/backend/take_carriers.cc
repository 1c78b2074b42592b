#include <gnuradio/arraysync/take_carriers.h>

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "backend/take_carriers.cc"
#include <hwy/foreach_target.h>

#include "simd/simd.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

bool take(const cf32* grid, size_t symbols, size_t fft_len, const int64_t* carriers, size_t count,
          cf32* out)
{
    constexpr size_t ahead = 256;
    const Vec zero = hn::Zero(floats);
    Vec check = zero; // Zero times anything finite leaves it zero.
    bool finite = true;
    for (size_t s = 0; s < symbols; ++s) {
        const cf32* const from = grid + s * fft_len;
        cf32* const to = out + s * count;
        for (size_t i = 0; i < fft_len; i += 8)
            __builtin_prefetch(from + ahead + i);
        size_t i = 0;
#if HWY_TARGET != HWY_SCALAR
        const hn::ScalableTag<int64_t> numbers;
        for (; i + lanes / 2 <= count; i += lanes / 2) {
            __builtin_prefetch(to + ahead + i, 1);
            const Vec values =
                hn::BitCast(floats, hn::GatherIndex(numbers, reinterpret_cast<const int64_t*>(from),
                                                    hn::LoadU(numbers, carriers + i)));
            check = hn::MulAdd(values, zero, check);
            hn::StoreU(values, floats, parts(to + i));
        }
#endif
        for (; i < count; ++i) {
            to[i] = from[carriers[i]];
            finite &= std::isfinite(to[i].real()) && std::isfinite(to[i].imag());
        }
    }
    if (finite && total(check) == 0)
        return true;
    std::fill_n(out, symbols * count, cf32());
    return false;
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(take);

bool take_carriers(const cf32* grid, size_t symbols, size_t fft_len, const int64_t* carriers,
                   size_t count, cf32* out)
{
    return HWY_DYNAMIC_DISPATCH(take)(grid, symbols, fft_len, carriers, count, out);
}

} // namespace gr::arraysync
#endif
