// Products of small real matrices with complex ones, and conjugate gradients. Complex products are
// in matrix_product.h. Include it after <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_SMALL_MATRIX_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_SMALL_MATRIX_H
#undef ARRAYSYNC_SMALL_MATRIX_H
#else
#define ARRAYSYNC_SMALL_MATRIX_H
#endif

#include "simd/buffer.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Re⟨a, b⟩.
inline float dot(const Buffer& a, const Buffer& b)
{
    const float *x = parts(a.data()), *y = parts(b.data());
    const size_t count = 2 * a.size();
    Vec even = hn::Zero(floats), odd = even;
    size_t i = 0;
    for (; i + 2 * lanes <= count; i += 2 * lanes) {
        even = hn::MulAdd(hn::LoadU(floats, x + i), hn::LoadU(floats, y + i), even);
        odd = hn::MulAdd(hn::LoadU(floats, x + i + lanes), hn::LoadU(floats, y + i + lanes), odd);
    }
    float sum = total(hn::Add(even, odd));
    for (; i < count; ++i)
        sum += x[i] * y[i];
    return sum;
}

/// y = keep·y + scale·x.
inline void accumulate(Buffer& y, float scale, const Buffer& x, float keep = 1)
{
    float* HWY_RESTRICT to = parts(y.data());
    const float* HWY_RESTRICT from = parts(x.data());
    for (size_t i = 0; i < 2 * y.size(); ++i)
        to[i] = keep * to[i] + scale * from[i];
}

/// out = factor·in, which may be the same buffer.
inline void scale(const Buffer& in, cf32 factor, Buffer& out)
{
    out.resize(in.size());
    for (size_t i = 0; i < in.size(); i += lanes)
        store(mul(load(in.data() + i), splat(factor)), out.data() + i);
}

/// A real matrix in memory that another owns: entry (r, c) is at r·row_step + c·column_step.
struct RealView {
    const float* data;
    size_t rows, columns, row_step = columns, column_step = 1;

    RealView transposed() const { return {data, columns, rows, column_step, row_step}; }
};

/// `Vectors` vectors of floats from `first` on, in every row of a product that is `width` wide.
template <size_t Rows, size_t Vectors>
HWY_NOINLINE void real_panel(const RealView& left, const float* right, size_t width, size_t first,
                             float* out)
{
    const size_t rows = left.rows, step = left.column_step, end = left.columns * step;
    for (size_t row = 0; row < rows; row += Rows) {
        const float* starts[Rows];
        Vec sums[Rows][Vectors];
#pragma GCC unroll 8
        for (size_t r = 0; r < Rows; ++r) {
            starts[r] = left.data + std::min(row + r, rows - 1) * left.row_step;
            for (size_t v = 0; v < Vectors; ++v)
                sums[r][v] = hn::Zero(floats);
        }
        const float* from = right + first;
        for (size_t at = 0; at < end; at += step, from += width)
#pragma GCC unroll 8
            for (size_t r = 0; r < Rows; ++r) {
                const Vec factor = hn::Set(floats, starts[r][at]);
                for (size_t v = 0; v < Vectors; ++v)
                    sums[r][v] =
                        hn::MulAdd(factor, hn::LoadU(floats, from + v * lanes), sums[r][v]);
            }
#pragma GCC unroll 8
        for (size_t r = 0; r < Rows; ++r)
#pragma GCC unroll 3
            for (size_t v = 0; v < Vectors; ++v)
                if (const size_t at = first + v * lanes; row + r < rows)
                    store_first(sums[r][v], width - at, out + (row + r) * width + at);
    }
}

/// out = left·right. `right` lies in a Buffer, and it and `out` have `columns`.
inline void multiply(const RealView& left, const cf32* right, size_t columns, cf32* out)
{
    for (size_t first = 0, width = 2 * columns; first < width;) {
        const size_t left_over = vectors_for(width - first);
        const size_t vectors = left_over == 4 ? 2 : std::min<size_t>(left_over, 3);
        const auto panel = vectors == 1   ? real_panel<8, 1>
                           : vectors == 2 ? real_panel<4, 2>
                                          : real_panel<4, 3>;
        panel(left, parts(right), width, first, parts(out));
        first += vectors * lanes;
    }
}

/// Conjugate gradients, for a positive operator that is not far from the identity.
class Solver
{
  public:
    /// Turns the target in `x` into the solution, until the residual has a mean power of `enough`.
    /// `apply(in, out)` is the operator.
    template <typename Operator>
    void solve(Operator apply, Buffer& x, float enough)
    {
        constexpr int most_iterations = 12;
        float size = dot(x, x);
        d_residual.assign(x);
        d_direction.assign(x);
        std::fill_n(x.data(), x.size(), cf32());
        for (int iteration = 0; iteration < most_iterations && size > 0; ++iteration) {
            apply(d_direction, d_image);
            const float step = size / dot(d_direction, d_image), before = size;
            accumulate(x, step, d_direction);
            accumulate(d_residual, -step, d_image);
            size = dot(d_residual, d_residual);
            if (size < enough * float(x.size()))
                return accumulate(x, std::min(step, 1.0f), d_residual);
            accumulate(d_direction, 1, d_residual, size / before);
        }
    }

  private:
    Buffer d_residual, d_direction, d_image;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
