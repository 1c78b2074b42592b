#include <gnuradio/arraysync/channel_filter.h>

#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "frontend/channel_filter.cc"
#include <hwy/foreach_target.h>

#include "simd/simd.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

// Real taps treat I and Q alike, so this runs on plain floats. Eight sums hide the latency of the
// multiply-add. `count` is rounded up to a whole number of these steps.
void convolve(const cf32* line, const float* taps, size_t length, size_t count, cf32* out)
{
    for (size_t i = 0; i < 2 * count; i += 8 * lanes) {
        Vec sums[8];
        for (Vec& sum : sums)
            sum = hn::Zero(floats);
        for (size_t k = 0; k < length; ++k) {
            const Vec tap = hn::Set(floats, taps[k]);
            const float* values = reinterpret_cast<const float*>(line + k) + i;
            for (size_t v = 0; v < 8; ++v)
                sums[v] = hn::MulAdd(tap, hn::LoadU(floats, values + v * lanes), sums[v]);
        }
        for (size_t v = 0; v < 8; ++v)
            hn::StoreU(sums[v], floats, reinterpret_cast<float*>(out) + i + v * lanes);
    }
}

void filter_each(const cf32* in, size_t samples, size_t channels, const std::ptrdiff_t* first,
                 const float* taps, size_t length, const cf32* weights, size_t count, cf32* out)
{
    // A block of all channels stays in cache while each is gathered from it in turn.
    constexpr size_t block = std::max<size_t>(256, 4 * lanes);
    std::vector<cf32> line(block + length), sums(block);
    for (size_t begin = 0; begin < count; begin += block) {
        const size_t size = std::min(block, count - begin);
        for (size_t m = 0; m < channels; ++m) {
            const float* own = taps + m * length;
            size_t low = 0, high = length;
            while (low + 1 < high && own[low] == 0)
                ++low;
            while (low + 1 < high && own[high - 1] == 0)
                --high;
            // A row before the first wraps round to one beyond the last.
            size_t row = begin + low + size_t(first[m]);
            for (size_t i = 0; i < size + high - low - 1; ++i, ++row)
                line[i] = row < samples ? in[row * channels + m] : cf32{};
            convolve(line.data(), own + low, high - low, size, sums.data());
            const CVec weight = splat(weights[m]);
            for (size_t i = 0; i < size; i += lanes)
                store(mul(load(&sums[i]), weight), &sums[i]);
            for (size_t i = 0; i < size; ++i)
                out[(begin + i) * channels + m] = sums[i];
        }
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(filter_each);

void filter_channels(const cf32* in, size_t samples, size_t channels, const std::ptrdiff_t* first,
                     const float* taps, size_t length, const cf32* weights, size_t count, cf32* out)
{
    HWY_DYNAMIC_DISPATCH(filter_each)
    (in, samples, channels, first, taps, length, weights, count, out);
}

} // namespace gr::arraysync
#endif
