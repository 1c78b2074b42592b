#include <gnuradio/arraysync/shift_moments.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "shift_moments.cc"
#include <hwy/foreach_target.h>

#include "small_matrix.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

// Orders summed at once: as many as stay in registers.
constexpr size_t block = 12;

/// One antenna, one vector of shapes and one block of orders. For each pair of samples, `table` has
/// four vectors: the conjugate basis at the first, j times that, and the same at the second.
HWY_NOINLINE void sum_block(const MomentShape& shape, const cf32* column, const float* table,
                            const float* windows, size_t orders, size_t width, float* out)
{
    Vec sums[block];
    for (Vec& sum : sums)
        sum = hn::Zero(floats);
    for (size_t n = 0; 2 * n < shape.samples; ++n, table += 4 * lanes, windows += block) {
        const CVec x = splat(column[n * shape.antennas]);
        const CVec y = splat(column[(shape.samples - 1 - n) * shape.antennas]);
        const Vec a = hn::LoadU(floats, table), ja = hn::LoadU(floats, table + lanes);
        const Vec b = hn::LoadU(floats, table + 2 * lanes),
                  jb = hn::LoadU(floats, table + 3 * lanes);
        const Vec even =
            hn::MulAdd(x.re, a, hn::MulAdd(x.im, ja, hn::MulAdd(y.re, b, hn::Mul(y.im, jb))));
        const Vec odd =
            hn::MulAdd(x.im, a, hn::NegMulAdd(x.re, ja, hn::MulSub(y.re, jb, hn::Mul(y.im, b))));
        for (size_t k = 0; k < block; ++k)
            sums[k] = hn::MulAdd(hn::Set(floats, windows[k]), k % 2 ? odd : even, sums[k]);
    }
#pragma GCC unroll 12
    for (size_t k = 0; k < block; ++k)
        if (k < orders)
            store_first(sums[k], width, out + 2 * k * shape.shapes);
}

} // namespace

void moments_of_frames(const MomentShape& shape, const cf32* in, size_t frames, size_t frame_stride,
                       const cf32* basis, const float* windows, cf32* out)
{
    const size_t pairs = (shape.samples + 1) / 2, width = 2 * shape.shapes;
    const size_t vectors = (width + lanes - 1) / lanes, blocks = (shape.orders + block - 1) / block;
    thread_local AlignedVector<float> table, weights;
    table.assign(vectors * pairs * 4 * lanes, 0);
    weights.assign(blocks * pairs * block, 0);
    for (size_t n = 0; n < shape.samples; ++n) {
        const size_t pair = std::min(n, shape.samples - 1 - n), side = n < pairs ? 0 : 2;
        for (size_t i = 0; i < width; ++i) {
            const cf32 value = basis[n * shape.shapes + i / 2];
            float* entry = &table[((i / lanes * pairs + pair) * 4 + side) * lanes + i % lanes];
            entry[0] = i % 2 ? -value.imag() : value.real();
            entry[lanes] = i % 2 ? value.real() : value.imag();
        }
    }
    for (size_t n = 0; n < pairs; ++n)
        for (size_t k = 0; k < shape.orders; ++k)
            weights[(k / block * pairs + n) * block + k % block] = windows[n * shape.orders + k];
    for (size_t f = 0; f < frames; ++f)
        for (size_t i = 0; i < width; i += lanes)
            for (size_t k = 0; k < shape.orders; k += block)
                for (size_t m = 0; m < shape.antennas; ++m) {
                    cf32* row = out + ((f * shape.antennas + m) * shape.orders + k) * shape.shapes;
                    sum_block(shape, in + f * frame_stride + m, &table[4 * i * pairs],
                              &weights[k * pairs], std::min(block, shape.orders - k),
                              std::min(lanes, width - i), reinterpret_cast<float*>(row) + i);
                }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(moments_of_frames);

void shift_moments(const MomentShape& shape, const cf32* in, size_t frames, size_t frame_stride,
                   const cf32* basis, const float* windows, cf32* out)
{
    HWY_DYNAMIC_DISPATCH(moments_of_frames)(shape, in, frames, frame_stride, basis, windows, out);
}

} // namespace gr::arraysync
#endif
