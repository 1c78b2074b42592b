#include <gnuradio/arraysync/project_out.h>

#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/project_out.cc"
#include <hwy/foreach_target.h>

#include "linalg/strips.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

/// Gram and Schmidt's method. Fills rows of `q` with conjugated unit vectors; returns how many.
size_t orthonormalise(const cf32* basis, size_t count, size_t n, const Strips& q)
{
    constexpr float dependent = 1e-6f;
    size_t rank = 0;
    for (const cf32* row = basis; row < basis + count * n; row += n) {
        const auto power = [&]() HWY_ATTR {
            Vec sum = hn::Zero(floats);
            for (size_t j = 0; j < n; j += lanes)
                sum = power_add(load_split(q.at(rank, j)), sum);
            return total(sum);
        };
        for (size_t j = 0; j < n; j += lanes) {
            const CVec entries = load(row + j, n - j);
            store_split({entries.re, hn::Neg(entries.im)}, q.at(rank, j));
        }
        const float before = power();
        for (size_t k = 0; k < rank && before > 0; ++k) {
            CVec overlap = zeros();
            for (size_t j = 0; j < n; j += lanes)
                overlap = conj_mul_add(load_split(q.at(k, j)), load_split(q.at(rank, j)), overlap);
            overlap = splat(-total(overlap));
            for (size_t j = 0; j < n; j += lanes)
                store_split(mul_add(overlap, load_split(q.at(k, j)), load_split(q.at(rank, j))),
                            q.at(rank, j));
        }
        const float after = power();
        if (after <= dependent * before)
            continue;
        const Vec scale = hn::Set(floats, 1 / std::sqrt(after));
        for (size_t j = 0; j < n; j += lanes)
            store_split(mul(load_split(q.at(rank, j)), scale), q.at(rank, j));
        ++rank;
    }
    return rank;
}

void sum_block_diagonals(const Strips& matrix, size_t terms, size_t size, cf32* polynomial)
{
    const size_t n = terms * size;
    std::vector<cf32> row(whole_vectors(n)), sums(n);
    for (size_t i = 0; i < size; ++i) {
        std::fill(sums.begin(), sums.end(), 0);
        for (size_t first = 0; first < n; first += size) {
            matrix.copy_row(first + i, n, row.data());
            for (size_t j = first; j < n; ++j)
                sums[j - first] += row[j];
        }
        for (size_t d = 0; d < terms; ++d)
            for (size_t j = 0; j < size; ++j)
                polynomial[(d * size + i) * size + j] = sums[d * size + j] * (1.f / terms);
    }
}

} // namespace

void project_and_sum(const cf32* basis, size_t count, const cf32* covariance, size_t terms,
                     size_t size, cf32* projector, cf32* captured)
{
    const size_t n = terms * size, room = whole_vectors(n);
    const Strips q(count, n), p(room, n), r(room, n), rp(room, n);
    multiply(q, q, orthonormalise(basis, count, n, q), n, n, n, p);
    for (size_t i = 0; i < n; ++i) {
        for (size_t j = 0; j < n; j += lanes) {
            const auto diagonal = hn::Eq(hn::Iota(floats, float(j)), hn::Set(floats, float(i)));
            const CVec unit = {hn::IfThenElseZero(diagonal, hn::Set(floats, 1)), hn::Zero(floats)};
            store_split(sub(unit, load_split(p.at(i, j))), p.at(i, j));
            store_split(load(covariance + i * n + j, n - j), r.at(i, j));
        }
    }
    multiply(r, p, n, n, n, n, rp);
    multiply(p, rp, n, n, size, n, r);
    sum_block_diagonals(p, terms, size, projector);
    sum_block_diagonals(r, terms, size, captured);
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(project_and_sum);

void project_out(const cf32* basis, size_t count, const cf32* covariance, size_t terms, size_t size,
                 cf32* projector, cf32* captured)
{
    HWY_DYNAMIC_DISPATCH(project_and_sum)
    (basis, count, covariance, terms, size, projector, captured);
}

} // namespace gr::arraysync
#endif
