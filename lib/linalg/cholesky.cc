#include "linalg/cholesky.h"

#include <gnuradio/arraysync/matrix_product.h>

#include <algorithm>
#include <cmath>

namespace gr::arraysync
{

void cholesky(cf32* matrix, size_t size, float load)
{
    // One product takes all earlier rows out of a block of rows.
    constexpr size_t block = 8;
    for (size_t first = 0; first < size; first += block) {
        const size_t count = std::min(block, size - first);
        cf32* const part = matrix + first * size;
        if (first)
            multiply_matrices(
                MatrixView{matrix + first, first, count, std::ptrdiff_t(size)}.adjoint(),
                {matrix, first, size}, part, part);
        for (size_t i = first; i < first + count; ++i) {
            cf32* const row = matrix + i * size;
            for (const cf32* done = part; done < row; done += size) {
                const cf32 factor = std::conj(done[i]);
                for (size_t j = i; j < size; ++j)
                    row[j] -= factor * done[j];
            }
            const float pivot = std::max(row[i].real(), 0.f) + load, scale = 1 / std::sqrt(pivot);
            std::fill_n(row, i, 0);
            row[i] = pivot;
            for (size_t j = i; j < size; ++j)
                row[j] *= scale;
        }
    }
}

} // namespace gr::arraysync
