// A complex matrix with the vector lanes along its rows. Include it after <hwy/foreach_target.h>.
#if defined(ARRAYSYNC_STRIPS_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_STRIPS_H
#undef ARRAYSYNC_STRIPS_H
#else
#define ARRAYSYNC_STRIPS_H
#endif

#include "simd/simd.h"

#include <hwy/aligned_allocator.h>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

inline size_t whole_vectors(size_t count)
{
    return (count + lanes - 1) / lanes * lanes;
}

HWY_INLINE CVec load_split(const float* from)
{
    return {hn::Load(floats, from), hn::Load(floats, from + lanes)};
}

HWY_INLINE void store_split(CVec v, float* to)
{
    hn::Store(v.re, floats, to);
    hn::Store(v.im, floats, to + lanes);
}

/// Rows of complex numbers, zero at first, in strips of `lanes` columns that are each contiguous.
class Strips
{
  public:
    Strips(size_t rows, size_t columns)
        : _rows(rows), _data(hwy::AllocateAligned<float>(2 * rows * whole_vectors(columns)))
    {
        if (!_data)
            throw std::bad_alloc();
        std::fill_n(_data.get(), 2 * rows * whole_vectors(columns), 0.f);
    }

    /// The real parts from row `i` and column `j` on. The imaginary parts are `lanes` further.
    HWY_INLINE float* at(size_t i, size_t j) const
    {
        return _data.get() + 2 * (j / lanes * _rows + i) * lanes + j % lanes;
    }

    HWY_INLINE cf32 get(size_t i, size_t j) const { return {at(i, j)[0], at(i, j)[lanes]}; }

    HWY_INLINE void set(size_t i, size_t j, cf32 value) const
    {
        at(i, j)[0] = value.real(), at(i, j)[lanes] = value.imag();
    }

    /// Copies at least `count` entries of row `i`, in whole vectors.
    HWY_INLINE void copy_row(size_t i, size_t count, cf32* to) const
    {
        for (size_t j = 0; j < count; j += lanes)
            store(load_split(at(i, j)), to + j);
    }

  private:
    size_t _rows;
    hwy::AlignedFreeUniquePtr<float[]> _data;
};

/// out = aᴴ·b, (n, n), for `inner` rows of each. What lies more than `below` under the diagonal, or
/// more than `above` over it, may be skipped. `out` has room for whole vectors of rows.
inline void multiply(const Strips& a, const Strips& b, size_t inner, size_t n, size_t below,
                     size_t above, const Strips& out)
{
    constexpr size_t rows = std::min<size_t>(lanes, 4);
    for (size_t j = 0; j < n; j += lanes)
        for (size_t i = (j - std::min(j, above)) / rows * rows; i < std::min(n, j + lanes + below);
             i += rows) {
            CVec sums[rows];
            for (CVec& sum : sums)
                sum = zeros();
            const float *left = a.at(0, i), *right = b.at(0, j);
            for (size_t k = 0; k < inner; ++k, left += 2 * lanes, right += 2 * lanes)
#pragma GCC unroll 4
                for (size_t r = 0; r < rows; ++r)
                    sums[r] =
                        conj_mul_add(splat({left[r], left[r + lanes]}), load_split(right), sums[r]);
            for (size_t r = 0; r < rows; ++r)
                store_split(sums[r], out.at(i + r, j));
        }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
