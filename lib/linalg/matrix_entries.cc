#include <gnuradio/arraysync/matrix_entries.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "linalg/matrix_entries.cc"
#include <hwy/foreach_target.h>

#include "simd/buffer.h"
#include "simd/phasor.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

/// A float for each part of a row's entries, in whole vectors.
float* row_of_parts(size_t columns)
{
    thread_local AlignedVector<float> memory;
    memory.assign(2 * (columns + lanes), 0);
    return memory.data();
}

} // namespace

void sum_rows(const cf32* matrix, size_t rows, size_t columns, float* out)
{
    for (size_t r = 0; r < rows; ++r, matrix += columns) {
        Vec sum = hn::Zero(floats);
        for (size_t i = 0; i < 2 * columns; i += lanes) {
            const Vec v = load_first(parts(matrix) + i, 2 * columns - i);
            sum = hn::Add(sum, hn::Mul(v, v));
        }
        out[r] = total(sum);
    }
}

void sum_columns(const cf32* matrix, size_t rows, size_t columns, float* out)
{
    float* const sums = row_of_parts(columns);
    for (size_t first = 0; first < rows; first += 8)
        for (size_t i = 0; i < 2 * columns; i += lanes) {
            Vec sum = hn::Zero(floats);
            for (size_t r = first; r < std::min(first + 8, rows); ++r) {
                const Vec v = load_first(parts(matrix + r * columns) + i, 2 * columns - i);
                sum = hn::MulAdd(v, v, sum);
            }
            hn::Store(hn::Add(sum, hn::Load(floats, sums + i)), floats, sums + i);
        }
    for (size_t c = 0; c < columns; ++c)
        out[c] = sums[2 * c] + sums[2 * c + 1];
}

cf32 sum_products(const cf32* left, const cf32* right, size_t count)
{
    CVec sum = zeros();
    for (size_t i = 0; i < count; i += lanes)
        sum = add(sum, conj_mul(load(left + i, count - i), load(right + i, count - i)));
    return total(sum);
}

void scale_all(const cf32* values, size_t count, cf32 factor, cf32* out)
{
    for (size_t i = 0; i < count; i += lanes)
        store(mul(load(values + i, count - i), splat(factor)), out + i, count - i);
}

void scale_each(const cf32* matrix, size_t rows, size_t columns, const float* factors, cf32* out)
{
    float* const pairs = row_of_parts(columns);
    for (size_t c = 0; c < columns; ++c)
        pairs[2 * c] = pairs[2 * c + 1] = factors[c];
    for (size_t r = 0; r < rows; ++r, matrix += columns, out += columns)
        for (size_t i = 0, count = 2 * columns; i < count; i += lanes)
            store_first(
                hn::Mul(load_first(parts(matrix) + i, count - i), hn::Load(floats, pairs + i)),
                count - i, parts(out) + i);
}

void turn_each(const cf32* matrix, size_t rows, size_t columns, const float* times, double rate,
               cf32* out)
{
    const Vec cycles = hn::Set(floats, float(rate / (2 * M_PI)));
    float* const turns = row_of_parts(columns);
    for (size_t c = 0; c < columns; c += lanes) {
        const CVec turn = phasor(hn::Mul(load_first(times + c, columns - c), cycles));
        hn::Store(turn.re, floats, turns + 2 * c);
        hn::Store(turn.im, floats, turns + 2 * c + lanes);
    }
    for (size_t r = 0; r < rows; ++r, matrix += columns, out += columns)
        for (size_t c = 0; c < columns; c += lanes) {
            const CVec turn{hn::Load(floats, turns + 2 * c),
                            hn::Load(floats, turns + 2 * c + lanes)};
            store(mul(load(matrix + c, columns - c), turn), out + c, columns - c);
        }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(sum_rows);
HWY_EXPORT(sum_columns);
HWY_EXPORT(sum_products);
HWY_EXPORT(scale_all);
HWY_EXPORT(scale_each);
HWY_EXPORT(turn_each);

void row_energy(const cf32* matrix, size_t rows, size_t columns, float* out)
{
    HWY_DYNAMIC_DISPATCH(sum_rows)(matrix, rows, columns, out);
}

void column_energy(const cf32* matrix, size_t rows, size_t columns, float* out)
{
    HWY_DYNAMIC_DISPATCH(sum_columns)(matrix, rows, columns, out);
}

cf32 inner_product(const cf32* left, const cf32* right, size_t count)
{
    return HWY_DYNAMIC_DISPATCH(sum_products)(left, right, count);
}

void scale_entries(const cf32* values, size_t count, cf32 factor, cf32* out)
{
    HWY_DYNAMIC_DISPATCH(scale_all)(values, count, factor, out);
}

void scale_columns(const cf32* matrix, size_t rows, size_t columns, const float* factors, cf32* out)
{
    HWY_DYNAMIC_DISPATCH(scale_each)(matrix, rows, columns, factors, out);
}

void turn_columns(const cf32* matrix, size_t rows, size_t columns, const float* times, double rate,
                  cf32* out)
{
    HWY_DYNAMIC_DISPATCH(turn_each)(matrix, rows, columns, times, rate, out);
}

} // namespace gr::arraysync
#endif
