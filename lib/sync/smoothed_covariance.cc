#include <gnuradio/arraysync/smoothed_covariance.h>

#include <gnuradio/arraysync/matrix_product.h>

#include <algorithm>
#include <vector>

namespace gr::arraysync
{

// As running sums along the diagonals of the whole symbol's covariance.
void smoothed_covariance(const cf32* bodies, size_t length, size_t symbols, size_t antennas,
                         size_t window, cf32* covariance)
{
    const size_t n = length * antennas, size = window * antennas, last = n - size;
    thread_local std::vector<cf32> samples, whole;
    samples.resize(symbols * n), whole.resize(n * n);
    for (size_t t = 0; t < length; ++t)
        for (size_t s = 0; s < symbols; ++s, bodies += antennas)
            std::copy_n(bodies, antennas, &samples[s * n + t * antennas]);
    const MatrixView rows{samples.data(), symbols, n};
    multiply_to_hermitian(rows.transposed(), rows.conjugated(), whole.data());

    const float scale = 1 / float(symbols * (length - window + 1));
    for (size_t i = 0; i < size; ++i) {
        cf32* row = covariance + i * size;
        std::fill_n(row, size, 0);
        for (size_t j = 0; j < std::min(antennas, i + 1); ++j)
            for (size_t first = 0; first <= last; first += antennas)
                row[j] += scale * whole[(first + i) * n + first + j];
        if (i < antennas)
            continue;
        // One block down a diagonal, the sum gains one term and loses another.
        const cf32 *gained = &whole[(last + i) * n + last], *lost = &whole[(i - antennas) * n];
        const cf32* before = row - antennas * size;
        for (size_t j = antennas; j <= i; ++j)
            row[j] = before[j - antennas] + scale * (gained[j] - lost[j - antennas]);
    }
}

} // namespace gr::arraysync
