#include <gnuradio/arraysync/noise_weights.h>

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

/// Replaces the lower triangle by the inverse of its Cholesky factor; NaN if there is none.
void invert_cholesky(Matrix& matrix, size_t size)
{
    const auto at = [&](size_t row, size_t column) -> auto& { return matrix[row * size + column]; };
    for (size_t row = 0; row < size; ++row)
        for (size_t m = 0; m <= row; ++m) {
            auto rest = at(row, m);
            for (size_t k = 0; k < m; ++k)
                rest -= at(row, k) * std::conj(at(m, k));
            at(row, m) = m < row ? rest * at(m, m).real() : 1 / std::sqrt(rest.real());
        }
    for (size_t row = 0; row < size; ++row)
        for (size_t m = 0; m < row; ++m) {
            std::complex<double> sum = 0;
            for (size_t k = m; k < row; ++k)
                sum -= at(row, k) * at(k, m);
            at(row, m) = sum * at(row, row).real();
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
    invert_cholesky(matrix, chains);
    std::transform(matrix.begin(), matrix.end(), whitener, [](auto value) { return cf32(value); });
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
