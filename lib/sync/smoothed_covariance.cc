#include <gnuradio/arraysync/smoothed_covariance.h>

#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/smoothed_covariance.cc"
#include <hwy/foreach_target.h>

#include "linalg/strips.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// As running sums along the diagonals of the whole symbol's covariance.
void smooth_covariance(const cf32* bodies, size_t length, size_t symbols, size_t antennas,
                       size_t window, cf32* covariance)
{
    const size_t n = length * antennas, size = window * antennas, last = n - size;
    const float scale = 1 / std::sqrt(float(symbols * (length - window + 1)));
    const Strips samples(symbols, n), whole(whole_vectors(n), n);
    for (size_t t = 0; t < length; ++t)
        for (size_t s = 0; s < symbols; ++s)
            for (size_t m = 0; m < antennas; ++m)
                samples.set(s, t * antennas + m, scale * std::conj(*bodies++));
    multiply(samples, samples, symbols, n, n, 0, whole);

    std::vector<cf32> gained(whole_vectors(n)), lost(gained);
    for (size_t i = 0; i < size; ++i) {
        cf32* row = covariance + i * size;
        std::fill_n(row, size, 0);
        for (size_t j = 0; j < std::min(antennas, i + 1); ++j)
            for (size_t first = 0; first <= last; first += antennas)
                row[j] += whole.get(first + i, first + j);
        if (i < antennas)
            continue;
        // One block down a diagonal, the sum gains one term and loses another.
        whole.copy_row(last + i, last + i + 1, gained.data());
        whole.copy_row(i - antennas, i - antennas + 1, lost.data());
        const cf32* before = row - antennas * size;
        for (size_t j = antennas; j <= i; ++j)
            row[j] = before[j - antennas] + gained[last + j] - lost[j - antennas];
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(smooth_covariance);

void smoothed_covariance(const cf32* bodies, size_t length, size_t symbols, size_t antennas,
                         size_t window, cf32* covariance)
{
    HWY_DYNAMIC_DISPATCH(smooth_covariance)(bodies, length, symbols, antennas, window, covariance);
}

} // namespace gr::arraysync
#endif
