#include <gnuradio/arraysync/root_music.h>

#include "linalg/orthonormalise.h"

#include <cmath>

namespace gr::arraysync
{

double power_from(const SparseLine& line, const cf32* covariance, const double* cosines,
                  size_t count)
{
    using cf64 = std::complex<double>;
    const size_t n = line.positions.size();
    std::vector<cf64> waves(count * n);
    for (size_t c = 0; c < count; ++c)
        for (size_t i = 0; i < n; ++i) {
            const double radians = 2 * M_PI * line.spacing * double(line.positions[i]) * cosines[c];
            waves[c * n + i] = {std::cos(radians), std::sin(radians)};
        }
    orthonormalise(waves.data(), count, n, 1e-18);
    double explained = 0;
    for (size_t row = 0; row < count * n; row += n)
        for (size_t i = 0; i < n; ++i) {
            cf64 image = 0;
            for (size_t j = 0; j < n; ++j)
                image += cf64(covariance[i * n + j]) * waves[row + j];
            explained += (std::conj(waves[row + i]) * image).real();
        }
    return explained;
}

} // namespace gr::arraysync
