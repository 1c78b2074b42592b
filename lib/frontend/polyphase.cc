#include "frontend/polyphase.h"

#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "frontend/polyphase.cc"
#include <hwy/foreach_target.h>

#include "simd/simd.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

static_assert(polyphase_tap_step % (2 * lanes) == 0);

HWY_INLINE cf32 dot_with_taps(const float* re, const float* im, const float* taps, size_t length)
{
    CVec sums[2] = {zeros(), zeros()};
    for (size_t j = 0; j < length; j += 2 * lanes) {
        for (size_t half = 0; half < 2; ++half) {
            const size_t at = j + half * lanes;
            const Vec tap = hn::LoadU(floats, taps + at);
            sums[half].re = hn::MulAdd(tap, hn::LoadU(floats, re + at), sums[half].re);
            sums[half].im = hn::MulAdd(tap, hn::LoadU(floats, im + at), sums[half].im);
        }
    }
    return total(add(sums[0], sums[1]));
}

void polyphase_blocks(const cf32* in, size_t channels, const float* taps, size_t phases,
                      size_t length, OutputPlaces places, size_t count, cf32* out)
{
    // A block of all channels stays in cache while each is gathered from it in turn.
    constexpr size_t block = 512;
    size_t rows[block];
    const float* filters[block];
    std::vector<float> re, im;

    const auto [first, step, denominator] = places;
    const uint64_t whole_step = step / denominator, part_step = step % denominator;
    const double phases_a_part = double(phases) / double(denominator);
    uint64_t row = first / denominator, part = first % denominator;
    for (size_t begin = 0; begin < count; begin += block) {
        const size_t size = std::min(block, count - begin), base = row;
        for (size_t k = 0; k < size; ++k) {
            rows[k] = row - base;
            filters[k] = taps + size_t(double(part) * phases_a_part + 0.5) * length;
            part += part_step;
            const bool carry = part >= denominator;
            row += whole_step + carry;
            part -= carry ? denominator : 0;
        }
        const size_t span = rows[size - 1] + length;
        re.resize(span);
        im.resize(span);
        for (size_t m = 0; m < channels; ++m) {
            for (size_t i = 0; i < span; ++i) {
                const cf32 value = in[(base + i) * channels + m];
                re[i] = value.real();
                im[i] = value.imag();
            }
            for (size_t k = 0; k < size; ++k)
                out[(begin + k) * channels + m] =
                    dot_with_taps(&re[rows[k]], &im[rows[k]], filters[k], length);
        }
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(polyphase_blocks);

void polyphase(const cf32* in, size_t channels, const float* taps, size_t phases, size_t length,
               OutputPlaces places, size_t count, cf32* out)
{
    HWY_DYNAMIC_DISPATCH(polyphase_blocks)(in, channels, taps, phases, length, places, count, out);
}

} // namespace gr::arraysync
#endif
