#include <gnuradio/arraysync/project_out.h>

#include <gnuradio/arraysync/matrix_entries.h>
#include <gnuradio/arraysync/matrix_product.h>

#include <algorithm>
#include <cmath>
#include <vector>

namespace gr::arraysync
{
namespace
{

/// Gram and Schmidt's method. Fills rows of `units`, which has room for all; returns how many.
size_t orthonormalise(const cf32* basis, size_t count, size_t n, cf32* units)
{
    constexpr float dependent = 1e-6f;
    size_t rank = 0;
    for (const cf32* row = basis; row < basis + count * n; row += n) {
        cf32* const rest = units + rank * n;
        std::copy_n(row, n, rest);
        for (const cf32* unit = units; unit < rest; unit += n) {
            const cf32 overlap = inner_product(unit, rest, n);
            for (size_t j = 0; j < n; ++j)
                rest[j] -= overlap * unit[j];
        }
        const float left = inner_product(rest, rest, n).real();
        if (left <= dependent * inner_product(row, row, n).real())
            continue;
        scale_entries(rest, n, 1 / std::sqrt(left), rest);
        ++rank;
    }
    return rank;
}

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
    std::vector<cf32> units(count * n), p(n * n), rp(n * n), prp(n * n);
    for (size_t i = 0; i < n; ++i)
        p[i * n + i] = 1;
    if (const MatrixView q{units.data(), orthonormalise(basis, count, n, units.data()), n}; q.rows)
        multiply_to_hermitian(q.transposed(), q.conjugated(), p.data(), p.data());
    multiply_matrices({covariance, n, n}, {p.data(), n, n}, rp.data());
    multiply_to_hermitian({p.data(), n, n}, {rp.data(), n, n}, prp.data());
    sum_block_diagonals(p.data(), terms, size, projector);
    sum_block_diagonals(prp.data(), terms, size, captured);
}

} // namespace gr::arraysync
