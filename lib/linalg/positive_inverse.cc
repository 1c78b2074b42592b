#include <gnuradio/arraysync/positive_inverse.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "linalg/positive_inverse.cc"
#include <hwy/foreach_target.h>

#include "simd/buffer.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

void gauss_jordan(const cf32* matrix, size_t n, cf32* inverse)
{
    const size_t width = vectors_for(n);
    thread_local std::vector<float> memory;
    CVec* const rows = vectors_in(memory, n * width);
    for (size_t i = 0; i < n; ++i)
        for (size_t v = 0; v < width; ++v)
            rows[i * width + v] = load(matrix + i * n + v * lanes, n - v * lanes);
    for (size_t k = 0; k < n; ++k) { // A positive matrix needs no pivoting.
        // Column k turns into the inverse's.
        const size_t own = k / lanes, lane = k % lanes;
        const auto others = hn::Ne(hn::Iota(floats, 0), hn::Set(floats, float(lane)));
        CVec* const pivot = rows + k * width;
        const Vec scale = hn::Set(floats, 1 / parts(pivot + own)[lane]);
        pivot[own] = {hn::IfThenElse(others, pivot[own].re, hn::Set(floats, 1)),
                      hn::IfThenElseZero(others, pivot[own].im)};
        for (size_t v = 0; v < width; ++v)
            pivot[v] = mul(pivot[v], scale);
        for (CVec* row = rows; row < rows + n * width; row += width) {
            if (row == pivot)
                continue;
            const float* const entry = parts(row + own) + lane;
            const CVec factor = splat({-entry[0], -entry[lanes]});
            for (size_t v = 0; v < width; ++v)
                row[v] = mul_add(factor, pivot[v], v == own ? keep_if(others, row[v]) : row[v]);
        }
    }
    for (size_t i = 0; i < n; ++i)
        for (size_t v = 0; v < width; ++v)
            store(rows[i * width + v], inverse + i * n + v * lanes, n - v * lanes);
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(gauss_jordan);

void positive_inverse(const cf32* matrix, size_t size, cf32* inverse)
{
    HWY_DYNAMIC_DISPATCH(gauss_jordan)(matrix, size, inverse);
}

} // namespace gr::arraysync
#endif
