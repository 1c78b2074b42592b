#include <gnuradio/arraysync/condition.h>

#include "simd/aligned_vector.h"

#include <numeric>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "frontend/condition.cc"
#include <hwy/foreach_target.h>

#include "simd/simd.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

// Both kernels view the frame as rows of floats, each a whole number of snapshots and of vectors,
// so that two antennas fill the lanes as well as sixty-four do.
size_t row_length(size_t antennas)
{
    const size_t shortest = std::lcm(2 * antennas, lanes);
    return shortest * (1 + 127 / shortest);
}

void moments(const cf32* frame, size_t samples, size_t antennas, std::complex<double>* mean,
             double* power)
{
    const hn::ScalableTag<double> doubles;
    const hn::Rebind<float, decltype(doubles)> narrow;
    const size_t row = row_length(antennas), count = 2 * samples * antennas;
    thread_local AlignedVector<double> scratch;
    scratch.assign(2 * row, 0.0);
    double* HWY_RESTRICT sums = scratch.data();
    double* HWY_RESTRICT squares = sums + row;
    const float* HWY_RESTRICT values = parts(frame);
    // Several rows at a time spare most of the traffic to the sums. Far apart, they also keep more
    // of the processor's own prefetchers busy.
    constexpr size_t parts = 8;
    const size_t part = count / (parts * row) * row;
    for (size_t first = 0; first < part; first += row)
        for (size_t i = 0; i < row; i += hn::Lanes(doubles)) {
            auto sum = hn::Load(doubles, sums + i), square = hn::Load(doubles, squares + i);
#pragma GCC unroll 8
            for (size_t p = 0; p < parts; ++p) {
                const float* from = values + p * part + first + i;
                if (i % 16 == 0)
                    __builtin_prefetch(from + 256, 0, 2);
                const auto value = hn::PromoteTo(doubles, hn::LoadU(narrow, from));
                sum = hn::Add(sum, value), square = hn::MulAdd(value, value, square);
            }
            hn::Store(sum, doubles, sums + i);
            hn::Store(square, doubles, squares + i);
        }
    for (size_t first = parts * part; first < count; first += row)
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
    const float* HWY_RESTRICT offsets = parts(scratch.data());
    for (size_t first = 0; first < count; first += row) {
        const float* values = parts(frame) + first;
        float* results = parts(out) + first;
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
