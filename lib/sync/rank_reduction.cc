#include <gnuradio/arraysync/rank_reduction.h>

#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/rank_reduction.cc"
#include <hwy/foreach_target.h>

#include "linalg/jacobi.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

/// The polynomial's value at the point in each lane.
void evaluate_polynomial(const cf32* polynomial, size_t terms, CVec point, LaneMatrix to)
{
    const size_t n = to.size;
    for (size_t entry = 0; entry < n * n; ++entry)
        to.set(0, entry, mul(splat(polynomial[entry]), hn::Set(floats, 0.5f)));
    CVec power = point;
    for (size_t d = 1; d < terms; ++d, power = mul(power, point))
        for (size_t entry = 0; entry < n * n; ++entry)
            to.set(0, entry,
                   mul_add(splat(polynomial[d * n * n + entry]), power, to.get(0, entry)));
    for (size_t i = 0; i < n; ++i)
        for (size_t j = 0; j <= i; ++j)
            to.set_hermitian(i, j, add(to.get(i, j), conjugate(to.get(j, i))));
}

/// The sum of the `rank` smallest diagonal entries, by as many passes of a bubble sort.
Vec sum_smallest(LaneMatrix a, size_t rank)
{
    Vec sum = hn::Zero(floats);
    for (size_t i = 0; i < rank; ++i) {
        Vec least = a.get(i, i).re;
        for (size_t j = i + 1; j < a.size; ++j) {
            const Vec other = a.get(j, j).re;
            const auto swap = hn::Lt(other, least);
            hn::Store(hn::IfThenElse(swap, least, other), floats, a.at(j, j));
            least = hn::IfThenElse(swap, other, least);
        }
        sum = hn::Add(sum, least);
    }
    return sum;
}

} // namespace

void sum_eigenvalues(const cf32* polynomial, const cf32* metric, size_t terms, size_t size,
                     size_t rank, const cf32* points, size_t count, float* costs)
{
    // What is left off the diagonal moves the eigenvalues only by its square.
    constexpr float tolerance = 1e-5f;
    const LaneMatrix a = LaneMatrix::scratch(0, size), b = LaneMatrix::scratch(1, size);
    for (size_t first = 0; first < count; first += lanes) {
        const CVec point = load(points + first, count - first);
        evaluate_polynomial(polynomial, terms, point, a);
        if (metric) {
            evaluate_polynomial(metric, terms, point, b);
            factorise(b);
            whiten(a, b);
        }
        if (rank < size) // The sum of them all is the trace.
            diagonalise(a, nullptr, tolerance);
        float sums[lanes];
        hn::StoreU(sum_smallest(a, rank), floats, sums);
        std::copy_n(sums, std::min(lanes, count - first), costs + first);
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(sum_eigenvalues);

void rank_reduction_cost(const cf32* polynomial, const cf32* metric, size_t terms, size_t size,
                         size_t rank, const cf32* points, size_t count, float* costs)
{
    HWY_DYNAMIC_DISPATCH(sum_eigenvalues)
    (polynomial, metric, terms, size, std::min(rank, size), points, count, costs);
}

} // namespace gr::arraysync
#endif
