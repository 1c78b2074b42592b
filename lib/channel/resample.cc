#include <gnuradio/arraysync/resample.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

namespace gr::arraysync
{
namespace
{

constexpr long reach = resample_reach, width = 2 * reach, phases = 256;
using Taps = std::array<float, width>;

// Kaiser-windowed sincs for the fractions 0 to 1 of a sample.
std::vector<Taps> design_filters()
{
    constexpr double beta = 7.8;
    std::vector<Taps> filters(phases + 1);
    for (long phase = 0; phase <= phases; ++phase) {
        for (long i = 0; i < width; ++i) {
            const double x = double(i + 1 - reach) - double(phase) / phases;
            const double sinc = x == std::floor(x) ? x == 0 : std::sin(M_PI * x) / (M_PI * x);
            const double radius = std::sqrt(1 - x * x / (reach * reach));
            filters[phase][i] =
                float(sinc * std::cyl_bessel_i(0, beta * radius) / std::cyl_bessel_i(0, beta));
        }
    }
    return filters;
}

Taps filter_for(double fraction)
{
    static const std::vector<Taps> filters = design_filters();
    const long phase = std::min(long(fraction * phases), phases - 1);
    const float share = float(fraction * phases - double(phase));
    Taps taps;
    for (long i = 0; i < width; ++i)
        taps[i] = filters[phase][i] + share * (filters[phase + 1][i] - filters[phase][i]);
    return taps;
}

} // namespace

void resample(const cf32* in, size_t samples, size_t antennas, const double* times, size_t count,
              const double* delays, cf32* out)
{
    std::fill_n(out, count * antennas, cf32{});
    for (size_t k = 0; k < count; ++k) {
        // Neighbours with the same delay share a filter, and are vectorised together.
        for (size_t m = 0, end = 0; m < antennas; m = end) {
            for (end = m + 1; end < antennas && delays[end] == delays[m];)
                ++end;
            // Whole samples are set aside, so that rounding does not depend on where `in` begins.
            const double whole = std::floor(times[k]), rest = times[k] - whole - delays[m];
            const double before = whole + std::floor(rest);
            if (!(before > -width && before < double(samples) + width))
                continue;
            const Taps taps = filter_for(rest - std::floor(rest));
            const long first = long(before) + 1 - reach;
            const long from = std::max(0L, -first), to = std::min(width, long(samples) - first);
            cf32* sums = out + k * antennas;
            if (end == m + 1) {
                cf32 sum = 0;
                for (long i = from; i < to; ++i)
                    sum += taps[i] * in[(first + i) * antennas + m];
                sums[m] = sum;
                continue;
            }
            for (long i = from; i < to; ++i)
                for (size_t a = m; a < end; ++a)
                    sums[a] += taps[i] * in[(first + i) * antennas + a];
        }
    }
}

} // namespace gr::arraysync
