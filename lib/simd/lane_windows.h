// Brings windows of a stream into vector lanes, one in each. Include it after
// <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_LANE_WINDOWS_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_LANE_WINDOWS_H
#undef ARRAYSYNC_LANE_WINDOWS_H
#else
#define ARRAYSYNC_LANE_WINDOWS_H
#endif

#include "simd/simd.h"

#include <cmath>
#include <cstring>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Copies `from[i][offset]` for each lane i into `to`, as plain complex numbers that `staged`
/// reads. It beats gather instructions, as long as the reading comes well after the writing.
/// The lanes may come in runs of `Run` that point at neighbours.
template <size_t Run = 1>
HWY_INLINE void stage(const cf32* const* from, size_t offset, CVec* to)
{
    auto* bytes = reinterpret_cast<unsigned char*>(to);
    for (size_t i = 0; i < lanes; i += Run)
        std::memcpy(bytes + i * sizeof(cf32), from[i] + offset, Run * sizeof(cf32));
}

HWY_INLINE CVec staged(const CVec* from)
{
    return load(reinterpret_cast<const cf32*>(from));
}

/// Exchanges the rows and columns of `lanes` vectors. Fewer are dealt out likewise: vector i gets
/// their number i and every `Count`th after it.
template <size_t Count = lanes>
HWY_INLINE void transpose([[maybe_unused]] Vec* rows)
{
#if HWY_TARGET != HWY_SCALAR
#pragma GCC unroll 4
    for (size_t round = 1; round < Count; round *= 2) {
        Vec dealt[Count];
#pragma GCC unroll 8
        for (size_t i = 0; 2 * i + 1 < Count; ++i) {
            dealt[i] = hn::ConcatEven(floats, rows[2 * i + 1], rows[2 * i]);
            dealt[i + Count / 2] = hn::ConcatOdd(floats, rows[2 * i + 1], rows[2 * i]);
        }
#pragma GCC unroll 16
        for (size_t i = 0; i < Count; ++i)
            rows[i] = dealt[i];
    }
#endif
}

/// Calls `use` `count` times in turn, with `from[i][offset]` and the next numbers in each lane i.
template <typename Use>
HWY_INLINE void for_each_column(const cf32* const* from, size_t offset, size_t count, Use use)
{
    const size_t end = offset + count;
    for (; lanes > 1 && offset + lanes / 2 <= end; offset += lanes / 2) {
        Vec rows[lanes];
#pragma GCC unroll 16
        for (size_t i = 0; i < lanes; ++i)
            rows[i] = hn::LoadU(floats, parts(from[i] + offset));
        transpose(rows);
#pragma GCC unroll 8
        for (size_t i = 0; i + 1 < lanes; i += 2)
            use(CVec{rows[i], rows[i + 1]});
    }
    for (; offset < end; ++offset) {
        CVec column;
        stage(from, offset, &column);
        use(staged(&column));
    }
}

/// Fills `matrix` (count, length) with the first `count` lanes of each `column(c)`.
template <typename Column>
HWY_INLINE void store_columns(cf32* matrix, size_t count, size_t length, Column column)
{
    size_t c = 0;
    for (; lanes > 1 && c + lanes / 2 <= length; c += lanes / 2) {
        Vec rows[lanes];
#pragma GCC unroll 8
        for (size_t i = 0; i + 1 < lanes; i += 2) {
            const CVec values = column(c + i / 2);
            rows[i] = values.re, rows[i + 1] = values.im;
        }
        transpose(rows);
#pragma GCC unroll 16
        for (size_t i = 0; i < lanes; ++i)
            if (i < count)
                hn::StoreU(rows[i], floats, parts(matrix + i * length + c));
    }
    for (; c < length; ++c) {
        cf32 values[lanes];
        store(column(c), values);
        for (size_t i = 0; i < count; ++i)
            matrix[i * length + c] = values[i];
    }
}

/// Keeps a loaded value in registers. GCC would load it again for each use, and loads are scarcer
/// than multiplications.
HWY_INLINE CVec held(CVec value)
{
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX2
    asm("" : "+v"(value.re.raw), "+v"(value.im.raw));
#endif
    return value;
}

/// |re| + |im|: a magnitude that neither overflows nor underflows.
HWY_INLINE Vec size_of(CVec v)
{
    return hn::Add(hn::Abs(v.re), hn::Abs(v.im));
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
