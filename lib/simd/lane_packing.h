// Brings the columns of matrices into vector lanes. Include it after <hwy/foreach_target.h>, as
// simd.h.
#if defined(ARRAYSYNC_LANE_PACKING_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_LANE_PACKING_H
#undef ARRAYSYNC_LANE_PACKING_H
#else
#define ARRAYSYNC_LANE_PACKING_H
#endif

#include "simd/lane_windows.h"

#include <type_traits>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Where columns are few, several matrices share each vector, in `slots` of `width` lanes.
struct Packing {
    size_t columns, width = 1, slots;

    explicit Packing(size_t count) : columns(count)
    {
        while (width < std::min(columns, lanes))
            width *= 2;
        slots = lanes / width;
    }

    /// Calls `use` with the width as a compile-time constant.
    template <size_t Width = lanes, typename Use>
    HWY_INLINE void with_width(Use use) const
    {
        if (width == Width)
            use(std::integral_constant<size_t, Width>());
        else if constexpr (Width > 1)
            with_width<Width / 2>(use);
    }

    /// Copies columns `first` onwards of `matrix` (rows, columns) into a `slot` of one vector for
    /// each row, which `staged` reads. Lanes beyond the last column get other entries, or zero.
    void place(const cf32* matrix, size_t rows, size_t first, size_t slot, CVec* out) const
    {
        const size_t step = columns, size = rows * step;
        cf32* to = reinterpret_cast<cf32*>(out) + slot * width;
        with_width([=](auto count) mutable {
            const hn::CappedTag<float, 2 * count()> tag;
            for (; first + count() <= size; first += step, to += lanes)
                for (size_t i = 0; i < 2 * count(); i += hn::Lanes(tag))
                    hn::Store(hn::LoadU(tag, parts(matrix + first) + i), tag, parts(to) + i);
            for (; first < size; first += step, to += lanes)
                std::fill(std::copy(matrix + first, matrix + size, to), to + count(), cf32());
        });
    }

    /// The lanes that hold a column, when the slots begin with column `first`.
    HWY_INLINE hn::Mask<Floats> real_columns(size_t first) const
    {
        float flags[lanes];
        for (size_t i = 0; i < lanes; ++i)
            flags[i] = first + (i & (width - 1)) < columns;
        return hn::Gt(hn::LoadU(floats, flags), hn::Zero(floats));
    }
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
