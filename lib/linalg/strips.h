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

    HWY_INLINE void set(size_t i, size_t j, cf32 value) const
    {
        at(i, j)[0] = value.real(), at(i, j)[lanes] = value.imag();
    }

  private:
    size_t _rows;
    hwy::AlignedFreeUniquePtr<float[]> _data;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
