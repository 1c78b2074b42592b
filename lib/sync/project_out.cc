#include <gnuradio/arraysync/project_out.h>

#include <gnuradio/arraysync/matrix_product.h>

#include "linalg/orthonormalise.h"

#include <vector>

namespace gr::arraysync
{
namespace
{

void sum_block_diagonals(const cf32* matrix, size_t terms, size_t size, cf32* polynomial)
{
    const size_t n = terms * size;
    std::vector<cf32> sums(n);
    for (size_t i = 0; i < size; ++i) {
        std::fill(sums.begin(), sums.end(), 0);
        for (size_t first = 0; first < n; first += size)
            for (size_t j = first; j < n; ++j)
                sums[j - first] += matrix[(first + i) * n + j];
        for (size_t d = 0; d < terms; ++d)
            for (size_t j = 0; j < size; ++j)
                polynomial[(d * size + i) * size + j] = sums[d * size + j] * (1.f / terms);
    }
}

} // namespace

void project_out(const cf32* basis, size_t count, const cf32* covariance, size_t terms, size_t size,
                 cf32* projector, cf32* captured)
{
    const size_t n = terms * size;
    std::vector<cf32> units(basis, basis + count * n), p(n * n), rp(n * n), prp(n * n);
    for (size_t i = 0; i < n; ++i)
        p[i * n + i] = 1;
    orthonormalise(units.data(), count, n, 1e-6);
    if (const MatrixView q{units.data(), count, n}; count)
        multiply_to_hermitian(q.transposed(), q.conjugated(), p.data(), p.data());
    multiply_matrices({covariance, n, n}, {p.data(), n, n}, rp.data());
    multiply_to_hermitian({p.data(), n, n}, {rp.data(), n, n}, prp.data());
    sum_block_diagonals(p.data(), terms, size, projector);
    sum_block_diagonals(prp.data(), terms, size, captured);
}

} // namespace gr::arraysync
