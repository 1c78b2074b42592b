// Products of small dense matrices, too small for BLAS to pay off. Include it after
// <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_SMALL_MATRIX_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_SMALL_MATRIX_H
#undef ARRAYSYNC_SMALL_MATRIX_H
#else
#define ARRAYSYNC_SMALL_MATRIX_H
#endif

#include "aligned_vector.h"
#include "simd.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Complex numbers with room behind them, so that whole vectors may be read and written at the
/// end. The memory only ever grows.
class Buffer
{
  public:
    cf32* resize(size_t count)
    {
        if (d_memory.size() < count + 2 * lanes)
            d_memory.resize(count + 2 * lanes);
        d_size = count;
        return data();
    }

    cf32* assign(const Buffer& other)
    {
        std::copy_n(other.data(), other.size(), resize(other.size()));
        return data();
    }

    cf32* data() { return d_memory.data(); }
    const cf32* data() const { return d_memory.data(); }
    size_t size() const { return d_size; }

  private:
    AlignedVector<cf32> d_memory;
    size_t d_size = 0;
};

HWY_INLINE const float* parts(const cf32* values)
{
    return reinterpret_cast<const float*>(values);
}

HWY_INLINE float* parts(cf32* values)
{
    return reinterpret_cast<float*>(values);
}

/// Stores the first `count` lanes, and touches no memory beyond them.
HWY_INLINE void store_first(Vec v, size_t count, float* to)
{
    if (count >= lanes)
        return hn::StoreU(v, floats, to);
#if HWY_MEM_OPS_MIGHT_FAULT
    float values[lanes];
    hn::StoreU(v, floats, values);
    std::copy_n(values, count, to);
#else
    hn::BlendedStore(v, hn::FirstN(floats, count), floats, to);
#endif
}

/// Loads the first `count` lanes, and touches no memory beyond them. The others are zero.
HWY_INLINE Vec load_first(const float* from, size_t count)
{
    if (count >= lanes)
        return hn::LoadU(floats, from);
#if HWY_MEM_OPS_MIGHT_FAULT
    float values[lanes] = {};
    std::copy_n(from, count, values);
    return hn::LoadU(floats, values);
#else
    return hn::MaskedLoad(hn::FirstN(floats, count), floats, from);
#endif
}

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

/// A matrix in memory that another owns: entry (r, c) is at r·row_step + c·column_step.
template <typename T>
struct View {
    const T* data;
    size_t rows, columns, row_step, column_step;

    View transposed() const { return {data, columns, rows, column_step, row_step}; }
};

template <typename T>
View<T> view(const T* data, size_t rows, size_t columns)
{
    return {data, rows, columns, columns, 1};
}

/// `Rows` rows from `row`, and `Vectors` vectors of floats from `first`, of a real product. A
/// complex `left` counts as real with twice the columns. `width` is in floats. With `add`,
/// the product is added to `out`.
template <size_t Rows, size_t Vectors, typename T>
HWY_NOINLINE void product_tile(const View<T>& left, const float* right, size_t width, size_t row,
                               size_t first, bool add, float* out)
{
    constexpr size_t depth = sizeof(T) / sizeof(float);
    const float* starts[Rows];
    Vec sums[Rows][Vectors];
    for (size_t r = 0; r < Rows; ++r) {
        const size_t index = std::min(row + r, left.rows - 1) * left.row_step;
        const float* so_far = out + std::min(row + r, left.rows - 1) * width + first;
        starts[r] = reinterpret_cast<const float*>(left.data + index);
        for (size_t v = 0; v < Vectors; ++v)
            sums[r][v] = add ? hn::LoadU(floats, so_far + v * lanes) : hn::Zero(floats);
    }
    right += first;
    const size_t step = depth * left.column_step;
    for (size_t at = 0; at < left.columns * step; at += step)
        for (size_t part = 0; part < depth; ++part, right += width)
            for (size_t r = 0; r < Rows; ++r) {
                const Vec factor = hn::Set(floats, starts[r][at + part]);
                for (size_t v = 0; v < Vectors; ++v)
                    sums[r][v] =
                        hn::MulAdd(factor, hn::LoadU(floats, right + v * lanes), sums[r][v]);
            }
    const auto last = hn::FirstN(floats, std::min(lanes, width - first - (Vectors - 1) * lanes));
#pragma GCC unroll 8
    for (size_t r = 0; r < Rows; ++r) {
        float* to = out + std::min(row + r, left.rows - 1) * width + first;
        for (size_t v = 0; v + 1 < Vectors; ++v, to += lanes)
            hn::StoreU(sums[r][v], floats, to);
        hn::BlendedStore(sums[r][Vectors - 1], last, floats, to);
    }
}

template <typename T>
void product_block(const View<T>& left, const float* right, size_t width, bool add, float* out)
{
    for (size_t first = 0; first < width;) {
        const size_t left_over = (width - first + lanes - 1) / lanes;
        const size_t vectors = left_over == 4 ? 2 : std::min<size_t>(left_over, 3);
        const auto tile = vectors == 1   ? product_tile<8, 1, T>
                          : vectors == 2 ? product_tile<4, 2, T>
                                         : product_tile<4, 3, T>;
        for (size_t row = 0; row < left.rows; row += vectors == 1 ? 8 : 4)
            tile(left, right, width, row, first, add, out);
        first += vectors * lanes;
    }
}

/// Long symbols make tall matrices, which are taken in blocks that stay in cache.
template <typename T>
void product(const View<T>& left, const cf32* right, size_t columns, cf32* out)
{
    constexpr size_t rows = 64, depth = sizeof(T) / sizeof(float);
    const size_t width = 2 * columns, inner = left.columns * columns > 8192 ? 32 : left.columns;
    for (size_t r = 0; r < left.rows; r += rows)
        for (size_t i = 0; i < left.columns; i += inner) {
            const View<T> block{left.data + r * left.row_step + i * left.column_step,
                                std::min(rows, left.rows - r), std::min(inner, left.columns - i),
                                left.row_step, left.column_step};
            product_block(block, parts(right) + i * depth * width, width, i > 0,
                          parts(out) + r * width);
        }
}

/// out = left·right, for a real `left`. `right` and `out` have `columns` and lie in Buffers.
inline void multiply(const View<float>& left, const cf32* right, size_t columns, cf32* out)
{
    product(left, right, columns, out);
}

/// The right-hand side of complex products. Each row is followed by j times itself, which turns
/// them into real ones.
class Factor
{
  public:
    void set(const View<cf32>& matrix, bool conjugate)
    {
        d_columns = matrix.columns;
        cf32* to = d_rows.resize(2 * matrix.rows * d_columns);
        const float sign = conjugate ? -1.0f : 1.0f;
        for (size_t r = 0; r < matrix.rows; ++r, to += 2 * d_columns) {
            const cf32* from = matrix.data + r * matrix.row_step;
            if (matrix.column_step != 1) {
                for (size_t c = 0; c < d_columns; ++c)
                    to[c] = from[c * matrix.column_step];
                from = to;
            }
            for (size_t c = 0; c < d_columns; c += lanes) {
                CVec v = load(from + c);
                v.im = hn::Mul(v.im, hn::Set(floats, sign));
                store(v, to + c);
            }
            for (size_t c = 0; c < d_columns; c += lanes) {
                const CVec v = load(to + c);
                store({hn::Neg(v.im), v.re}, to + d_columns + c);
            }
        }
    }

    /// out = left · this.
    void multiply(const View<cf32>& left, Buffer& out) const
    {
        product(left, d_rows.data(), d_columns, out.resize(left.rows * d_columns));
    }

  private:
    Buffer d_rows;
    size_t d_columns = 0;
};

/// Multiplies by Aᵀ·conj(A) from the right: at once where A is narrow, else in two steps.
class Gram
{
  public:
    /// `matrix` (A) lies in a Buffer, and must outlast its use. About `load` rows in all will be
    /// multiplied.
    void set(const View<cf32>& matrix, size_t load)
    {
        const size_t rows = matrix.rows, columns = matrix.columns;
        d_matrix = matrix;
        d_conjugate.set(matrix, true);
        d_formed = columns * (rows + load) < load * (rows + std::max(rows, lanes / 2));
        if (d_formed) {
            d_conjugate.multiply(matrix.transposed(), d_work);
            d_first.set(view(d_work.data(), columns, columns), false);
        }
    }

    void multiply(const Buffer& left, Buffer& out)
    {
        const size_t rows = left.size() / d_matrix.columns;
        const auto whole = view(left.data(), rows, d_matrix.columns);
        if (d_formed)
            return d_first.multiply(whole, out);
        // The smaller of the two is the one to transpose.
        const bool swap = rows < d_matrix.rows;
        d_first.set((swap ? whole : d_matrix).transposed(), false);
        d_first.multiply(swap ? d_matrix : whole, d_work);
        d_conjugate.multiply(swap ? view(d_work.data(), d_matrix.rows, rows).transposed()
                                  : view(d_work.data(), rows, d_matrix.rows),
                             out);
    }

    /// conj(A), as a factor.
    const Factor& conjugate() const { return d_conjugate; }

  private:
    Factor d_conjugate, d_first;
    Buffer d_work;
    View<cf32> d_matrix{};
    bool d_formed = false;
};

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
        d_residual.assign(x);
        d_direction.assign(x);
        std::fill_n(x.data(), x.size(), cf32());
        float size = dot(d_residual, d_residual);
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
