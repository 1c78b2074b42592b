#include <gnuradio/arraysync/positive_inverse.h>

#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "linalg/positive_inverse.cc"
#include <hwy/foreach_target.h>

#include "simd/simd.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

void gauss_jordan(const cf32* matrix, size_t n, cf32* inverse)
{
    // Each row holds its real parts, then its imaginary parts, both padded to whole vectors.
    const size_t width = (n + lanes - 1) / lanes * lanes, stride = 2 * width;
    thread_local std::vector<float> memory;
    memory.assign(n * stride + lanes, 0);
    float* rows =
        memory.data() + lanes - reinterpret_cast<uintptr_t>(memory.data()) / sizeof(float) % lanes;
    for (size_t i = 0; i < n; ++i)
        for (size_t j = 0; j < width; j += lanes) {
            const CVec entries = load(matrix + i * n + j, n - j);
            hn::Store(entries.re, floats, rows + i * stride + j);
            hn::Store(entries.im, floats, rows + i * stride + width + j);
        }
    for (size_t k = 0; k < n; ++k) { // A positive matrix needs no pivoting.
        float* pivot = rows + k * stride;
        const float scale = 1 / pivot[k];
        pivot[k] = 1, pivot[width + k] = 0;
        for (size_t j = 0; j < stride; j += lanes)
            hn::Store(hn::Mul(hn::Load(floats, pivot + j), hn::Set(floats, scale)), floats,
                      pivot + j);
        const Vec column = hn::Set(floats, float(k));
        for (float* row = rows; row < rows + n * stride; row += stride) {
            if (row == pivot)
                continue;
            const CVec factor = splat({-row[k], -row[width + k]});
            for (size_t j = 0; j < width; j += lanes) {
                CVec own = {hn::Load(floats, row + j), hn::Load(floats, row + width + j)};
                if (j <= k && k < j + lanes) { // Column k turns into the inverse's.
                    const auto at_k = hn::Eq(hn::Iota(floats, float(j)), column);
                    own = {hn::IfThenZeroElse(at_k, own.re), hn::IfThenZeroElse(at_k, own.im)};
                }
                const CVec other = {hn::Load(floats, pivot + j),
                                    hn::Load(floats, pivot + width + j)};
                own = mul_add(factor, other, own);
                hn::Store(own.re, floats, row + j);
                hn::Store(own.im, floats, row + width + j);
            }
        }
    }
    for (size_t i = 0; i < n; ++i)
        for (size_t j = 0; j < width; j += lanes) {
            const float* row = rows + i * stride + j;
            store({hn::Load(floats, row), hn::Load(floats, row + width)}, inverse + i * n + j,
                  n - j);
        }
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
