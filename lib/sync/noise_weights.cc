#include <gnuradio/arraysync/noise_weights.h>

#include "linalg/cholesky.h"

#include <algorithm>
#include <cmath>
#include <vector>

namespace gr::arraysync
{
namespace
{

// Noise counts as at least this share of a chain's signal, and of the chains' mean noise.
constexpr double signal_floor = 2e-8, noise_floor = 1e-4;

using Matrix = std::vector<std::complex<double>>;

void drop_chance_correlation(Matrix& covariance, size_t size, double freedom)
{
    double seen = 1e-12;
    for (size_t row = 0; row < size; ++row)
        for (size_t m = 0; m < row; ++m)
            seen += 2 * std::norm(covariance[row * size + m]) /
                    (covariance[row * size + row].real() * covariance[m * size + m].real());
    const double kept = std::max(1 - size * (size - 1) / freedom / seen, 0.0);
    for (size_t row = 0; row < size; ++row)
        for (size_t m = 0; m < row; ++m)
            covariance[row * size + m] *= kept;
}

/// The inverse of the lower Cholesky factor of `covariance`; not finite if there is none.
void invert_factor(const Matrix& covariance, size_t size, cf32* inverse)
{
    std::vector<cf32> transposed(size * size);
    for (size_t i = 0; i < size * size; ++i)
        transposed[i] = cf32(covariance[i % size * size + i / size]);
    cholesky(transposed.data(), size);
    for (size_t row = 0; row < size; ++row)
        for (size_t m = 0; m < size; ++m) {
            cf32 sum = m == row;
            for (size_t k = m; k < row; ++k)
                sum -= transposed[k * size + row] * inverse[k * size + m];
            inverse[row * size + m] = sum / transposed[row * size + row].real();
        }
}

} // namespace

double noise_whitener(const cf32* residual, const cf32* removed, size_t chains, size_t samples,
                      double freedom, double signal, cf32* whitener)
{
    // Half a complex dimension went out with the phase error at each sample.
    double level = signal_floor * signal + 1e-30;
    for (size_t m = 0; m < chains; ++m)
        level += residual[m * chains + m].real() / (freedom * (chains - 0.5));
    Matrix matrix(chains * chains);
    for (size_t row = 0; row < chains; ++row) {
        for (size_t i = row * chains; i <= row * chains + row; ++i)
            matrix[i] = std::complex<double>(residual[i]) / freedom +
                        std::complex<double>(removed[i]) * (0.5 * level / samples);
        matrix[row * chains + row] += noise_floor * level + signal_floor * signal;
    }
    drop_chance_correlation(matrix, chains, freedom);
    invert_factor(matrix, chains, whitener);
    return level;
}

void wiener_gains(const float* levels, size_t count, size_t first_group, size_t group,
                  float threshold, float looks, float* gains)
{
    for (size_t first = 0, size = first_group; first < count; first += size, size = group) {
        size = std::min(size, count - first);
        float sum = 0;
        for (size_t i = first; i < first + size; ++i)
            sum += std::min(levels[i], threshold);
        const float pooled = sum / size - 1 / std::sqrt(size * looks);
        for (size_t i = first; i < first + size; ++i)
            gains[i] = 1 - 1 / std::max(levels[i] > threshold ? levels[i] : pooled, 1.0f);
    }
}

} // namespace gr::arraysync
