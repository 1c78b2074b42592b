#include <gnuradio/arraysync/condition.h>

#include <numeric>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "condition.cc"
#include <hwy/foreach_target.h>

#include "simd.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

// Both kernels view the frame as rows of floats, each a whole number of snapshots and of vectors,
// so that two antennas fill the lanes as well as sixty-four do. The compiler vectorises the rows.
size_t row_length(size_t antennas)
{
    const size_t shortest = std::lcm(2 * antennas, lanes);
    return shortest * (1 + 127 / shortest);
}

void moments(const cf32* frame, size_t samples, size_t antennas, std::complex<double>* mean,
             double* power)
{
    const size_t row = row_length(antennas), count = 2 * samples * antennas;
    thread_local std::vector<double> scratch;
    scratch.assign(2 * row, 0.0);
    double* HWY_RESTRICT sums = scratch.data();
    double* HWY_RESTRICT squares = sums + row;
    const float* HWY_RESTRICT values = reinterpret_cast<const float*>(frame);
    // Four rows at a time spare most of the traffic to the sums. Far apart, they also keep more of
    // the processor's own prefetchers busy.
    const size_t quarter = count / (4 * row) * row;
    for (size_t first = 0; first < quarter; first += row) {
        for (size_t part = 0; part < 4; ++part)
            for (size_t i = 0; i < row; i += 16)
                __builtin_prefetch(values + part * quarter + first + 4 * row + i, 0, 2);
        for (size_t i = 0; i < row; ++i) {
            const double a = values[first + i], b = values[first + quarter + i];
            const double c = values[first + 2 * quarter + i], d = values[first + 3 * quarter + i];
            sums[i] += (a + b) + (c + d);
            squares[i] += (a * a + b * b) + (c * c + d * d);
        }
    }
    for (size_t first = 4 * quarter; first < count; first += row)
        for (size_t i = 0; i < std::min(row, count - first); ++i) {
            const double value = values[first + i];
            sums[i] += value;
            squares[i] += value * value;
        }
    const double weight = 1.0 / double(samples);
    for (size_t m = 0; m < antennas; ++m) {
        mean[m] = power[m] = 0;
        for (size_t i = 2 * m; i < row; i += 2 * antennas) {
            mean[m] += std::complex<double>(sums[i], sums[i + 1]) * weight;
            power[m] += (squares[i] + squares[i + 1]) * weight;
        }
    }
}

void normalise(const cf32* frame, size_t samples, size_t antennas, const cf32* offset, float gain,
               cf32* out)
{
    const size_t row = row_length(antennas), count = 2 * samples * antennas;
    thread_local std::vector<cf32> scratch;
    scratch.resize(row / 2);
    for (size_t i = 0; i < row / 2; i += antennas)
        std::copy_n(offset, antennas, scratch.data() + i);
    const float* HWY_RESTRICT offsets = reinterpret_cast<const float*>(scratch.data());
    for (size_t first = 0; first < count; first += row) {
        const float* values = reinterpret_cast<const float*>(frame) + first;
        float* results = reinterpret_cast<float*>(out) + first;
        const size_t length = std::min(row, count - first);
        for (size_t i = 0; i < length; i += 16) {
            __builtin_prefetch(values + 1024 + i, 0, 2);
            __builtin_prefetch(results + 1024 + i, 0, 2);
        }
        for (size_t i = 0; i < length; ++i)
            results[i] = (values[i] - offsets[i]) * gain;
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(moments);
HWY_EXPORT(normalise);

void antenna_moments(const cf32* frame, size_t samples, size_t antennas, std::complex<double>* mean,
                     double* power)
{
    HWY_DYNAMIC_DISPATCH(moments)(frame, samples, antennas, mean, power);
}

void shift_and_scale(const cf32* frame, size_t samples, size_t antennas, const cf32* offset,
                     float gain, cf32* out)
{
    HWY_DYNAMIC_DISPATCH(normalise)(frame, samples, antennas, offset, gain, out);
}

} // namespace gr::arraysync
#endif
