#include <gnuradio/arraysync/noise.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel/noise.cc"
#include <hwy/foreach_target.h>

#include "simd/simd.h"

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

// SplitMix64 (Steele, Lea and Flood), whose every output follows from its index alone.
HWY_INLINE std::uint64_t random_bits(std::uint64_t key, std::uint64_t index)
{
    std::uint64_t z = key + index * 0x9e3779b97f4a7c15;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return z ^ (z >> 31);
}

// Box and Muller's transform: an exponential power and a uniform angle.
void add_gaussian(cf32* samples, size_t count, float power, std::uint64_t key, std::uint64_t first)
{
    constexpr size_t block = 64;
    alignas(64) float uniform[block], angles[block];
    for (size_t begin = 0; begin < count; begin += block) {
        for (size_t i = 0; i < block; ++i) {
            const std::uint64_t bits = random_bits(key, first + begin + i);
            uniform[i] = (float(std::int32_t(bits >> 33)) + 0.5f) * 0x1p-31f;
            angles[i] = float(std::int32_t(bits)) * (3.14159265f * 0x1p-31f);
        }
        for (size_t i = 0; i < block && begin + i < count; i += lanes) {
            const Vec logarithm = hn::Log(floats, hn::Load(floats, uniform + i));
            const Vec radius = hn::Sqrt(hn::Mul(hn::Abs(logarithm), hn::Set(floats, power)));
            const Vec angle = hn::Load(floats, angles + i);
            const size_t rest = count - begin - i;
            const CVec clean = load(samples + begin + i, rest);
            store({hn::MulAdd(radius, hn::Cos(floats, angle), clean.re),
                   hn::MulAdd(radius, hn::Sin(floats, angle), clean.im)},
                  samples + begin + i, rest);
        }
    }
}

} // namespace
} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(add_gaussian);

void add_noise(cf32* samples, size_t count, float power, std::uint64_t key, std::uint64_t first)
{
    HWY_DYNAMIC_DISPATCH(add_gaussian)(samples, count, power, key, first);
}

} // namespace gr::arraysync
#endif
