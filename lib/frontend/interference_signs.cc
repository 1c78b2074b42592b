#include "frontend/interference_signs.h"

#include <algorithm>
#include <array>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "frontend/interference_signs.cc"
#include <hwy/foreach_target.h>

#include "simd/lane_fft.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

constexpr size_t segments = sign_segments, length = sign_segment_length, most_antennas = 3;
constexpr size_t width = (most_antennas * segments + lanes - 1) / lanes * lanes;

/// A row for each sample, and then each bin. Each antenna has a column for each segment.
using Table = cf32[length][width];

/// Copies one antenna to its columns: less its mean, scaled to about 1, and under the window.
bool stage_antenna(const cf32* samples, size_t antennas, size_t column, Table& table)
{
    static const auto window = [] {
        std::array<float, length> values;
        for (size_t n = 0; n < length; ++n)
            values[n] = float(std::sin(M_PI * (double(n) + 0.5) / length));
        return values;
    }();
    cf32 mean = 0;
    float size = 0;
    for (size_t n = 0; n < segments * length; ++n) {
        const cf32 value = samples[n * antennas];
        mean += value, size += std::abs(value.real()) + std::abs(value.imag());
    }
    if (!(size > 1e-35f && size < 1e38f))
        return false;
    mean /= float(segments * length);
    const float gain = float(segments * length) / size;
    for (size_t s = 0; s < segments; ++s)
        for (size_t n = 0; n < length; ++n)
            table[n][column + s] =
                (samples[(s * length + n) * antennas] - mean) * (gain * window[n]);
    return true;
}

/// One bin's products of two antennas, summed over the segments.
cf32 cross_power(const cf32* a, const cf32* b)
{
    float re = 0, im = 0;
    for (size_t s = 0; s < segments; ++s) {
        re += a[s].real() * b[s].real() + a[s].imag() * b[s].imag();
        im += a[s].imag() * b[s].real() - a[s].real() * b[s].imag();
    }
    return {re, im};
}

} // namespace

InterferenceSigns read_signs(const cf32* samples, size_t antennas)
{
    Table table = {};
    size_t used = 0;
    const size_t chosen[most_antennas] = {0, antennas - 1, antennas / 2};
    for (size_t i = 0; i < std::min(antennas, most_antennas); ++i)
        used += stage_antenna(samples + chosen[i], antennas, used * segments, table);

    static const LaneFft fft(length);
    for (size_t column = 0; column < used * segments; column += lanes) {
        CVec data[length], spare[length];
        for (size_t n = 0; n < length; ++n)
            data[n] = load(&table[n][column]);
        const CVec* const bins = fft(data, spare);
        for (size_t k = 0; k < length; ++k)
            store(bins[k], &table[k][column]);
    }

    InterferenceSigns signs{};
    std::array<float, length> powers[most_antennas];
    for (size_t a = 0; a < used; ++a) {
        // The floor lies above rounding, which is all that a constant antenna leaves.
        for (size_t k = 0; k < length; ++k)
            powers[a][k] =
                cross_power(&table[k][a * segments], &table[k][a * segments]).real() + 1e-5f;
        auto sorted = powers[a];
        std::nth_element(sorted.begin(), sorted.begin() + length / 2, sorted.end());
        const float mean = std::reduce(sorted.begin(), sorted.end()) / length;
        signs.peakiness = std::max(signs.peakiness, mean / sorted[length / 2]);
        for (size_t b = 0; b < a; ++b) {
            float sum = 0;
            for (size_t k = 0; k < length; ++k) {
                const cf32 shared = cross_power(&table[k][a * segments], &table[k][b * segments]);
                const float square = shared.real() * shared.real() + shared.imag() * shared.imag();
                sum += square / (powers[a][k] * powers[b][k]);
            }
            signs.coherence = std::max(signs.coherence, sum / length);
        }
    }
    return signs;
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(read_signs);

InterferenceSigns interference_signs(const cf32* samples, size_t antennas)
{
    return HWY_DYNAMIC_DISPATCH(read_signs)(samples, antennas);
}

} // namespace gr::arraysync
#endif
