#include <gnuradio/arraysync/hermitian_eigen.h>

#include "linalg/householder_eigen.h"

#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "linalg/hermitian_eigen.cc"
#include <hwy/foreach_target.h>

#include "linalg/jacobi.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

/// Puts `count` matrices into the lanes of `to`, repeating the last one in those left over.
void gather_matrices(const cf32* from, size_t count, LaneMatrix to)
{
    const size_t n = to.size;
    for (size_t i = 0; i < n; ++i)
        for (size_t j = 0; j <= i; ++j) {
            cf32 entries[lanes];
            for (size_t lane = 0; lane < lanes; ++lane)
                entries[lane] = from[(std::min(lane, count - 1) * n + i) * n + j];
            const CVec entry = load(entries);
            to.set_hermitian(i, j, {entry.re, i == j ? hn::Zero(floats) : entry.im});
        }
}

/// vectors ← L⁻ᴴ·vectors
void unwhiten(LaneMatrix vectors, LaneMatrix factor)
{
    for (size_t i = vectors.size; i-- > 0;)
        for (size_t j = 0; j < vectors.size; ++j) {
            CVec known = zeros();
            for (size_t k = i + 1; k < vectors.size; ++k)
                known = conj_mul_add(factor.get(k, i), vectors.get(k, j), known);
            vectors.set(i, j, mul(sub(vectors.get(i, j), known), factor.get(i, i).re));
        }
}

/// Each lane's position of eigenvalue `j` in ascending order. Ties and NaN keep their order.
void rank_eigenvalue(LaneMatrix a, size_t j, float* positions)
{
    const Vec value = a.get(j, j).re, one = hn::Set(floats, 1);
    Vec position = hn::Set(floats, float(j));
    for (size_t k = 0; k < j; ++k)
        position = hn::Sub(position, hn::IfThenElseZero(hn::Gt(a.get(k, k).re, value), one));
    for (size_t k = j + 1; k < a.size; ++k)
        position = hn::Add(position, hn::IfThenElseZero(hn::Lt(a.get(k, k).re, value), one));
    hn::StoreU(position, floats, positions);
}

} // namespace

void solve_eigenproblems(const cf32* matrices, const cf32* metrics, size_t count, size_t n,
                         float* values, cf32* vectors)
{
    const LaneMatrix a = LaneMatrix::scratch(0, n), b = LaneMatrix::scratch(1, n),
                     v = LaneMatrix::scratch(2, n);
    for (size_t first = 0; first < count; first += lanes) {
        const size_t filled = std::min(lanes, count - first);
        gather_matrices(matrices + first * n * n, filled, a);
        if (metrics) {
            gather_matrices(metrics + first * n * n, filled, b);
            factorise(b);
            whiten(a, b);
        }
        diagonalise(a, vectors ? &v : nullptr, 3e-8f);
        if (metrics && vectors)
            unwhiten(v, b);
        for (size_t j = 0; j < n; ++j) {
            float positions[lanes];
            rank_eigenvalue(a, j, positions);
            for (size_t lane = 0; lane < filled; ++lane) {
                const size_t row = (first + lane) * n, column = size_t(positions[lane]);
                values[row + column] = a.at(j, j)[lane];
                for (size_t i = 0; vectors && i < n; ++i)
                    vectors[(row + i) * n + column] = {v.at(i, j)[lane], v.at(i, j)[lanes + lane]};
            }
        }
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(solve_eigenproblems);

void hermitian_eigen(const cf32* matrices, const cf32* metrics, size_t count, size_t size,
                     float* values, cf32* vectors)
{
    constexpr size_t largest_for_jacobi = 13;
    if (metrics || size <= largest_for_jacobi) {
        HWY_DYNAMIC_DISPATCH(solve_eigenproblems)(matrices, metrics, count, size, values, vectors);
        return;
    }
    for (size_t i = 0, entries = size * size; i < count; ++i)
        householder_eigen(matrices + i * entries, size, values + i * size,
                          vectors ? vectors + i * entries : nullptr);
}

} // namespace gr::arraysync
#endif
