#include <gnuradio/arraysync/matrix_product.h>

#include <cstdint>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "linalg/matrix_product.cc"
#include <hwy/foreach_target.h>

#include "simd/buffer.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

// Numbers stay interleaved. The real and the imaginary parts of `left` each multiply whole vectors
// of `right`, and the two sums meet only at the end.
constexpr size_t tile_rows = lanes >= 16 || HWY_ARCH_ARM_A64 ? 4 : 2; // as the registers allow
constexpr size_t most_vectors = lanes == 1 ? 2 : 3, panel_depth = 128;
constexpr size_t square = (lanes + 1) / 2;

/// Some rows and columns of the right-hand matrix, packed to stay in the cache's first level.
struct Panel {
    size_t first_row, rows, first_column, columns, vectors;
    float* values;
    /// The memory behind it, and how many bytes of that to fetch for each step of the arithmetic.
    std::uintptr_t ahead = 0, pace = 0;
    size_t lead = 0; ///< bytes from each result to the one whose memory is fetched with it
};

/// to[r·to_step + c] = from[c·from_step + r], for one square of as many numbers as a vector holds.
HWY_INLINE void transpose_square(const cf32* from, [[maybe_unused]] std::ptrdiff_t from_step,
                                 float* to, [[maybe_unused]] size_t to_step)
{
#if HWY_TARGET == HWY_SCALAR
    std::memcpy(to, from, sizeof(cf32));
#else
    constexpr hn::Repartition<uint64_t, Floats> numbers;
    hn::Vec<decltype(numbers)> v[square], next[square];
#pragma GCC unroll 8
    for (size_t i = 0; i < square; ++i, from += from_step) {
        v[i] = hn::BitCast(numbers, hn::LoadU(floats, parts(from)));
    }
#pragma GCC unroll 3
    for (size_t left = square; left > 1; left /= 2) {
#pragma GCC unroll 4
        for (size_t i = 0; i < square / 2; ++i) {
            next[i] = hn::ConcatEven(numbers, v[2 * i + 1], v[2 * i]);
            next[i + square / 2] = hn::ConcatOdd(numbers, v[2 * i + 1], v[2 * i]);
        }
#pragma GCC unroll 8
        for (size_t i = 0; i < square; ++i)
            v[i] = next[i];
    }
#pragma GCC unroll 8
    for (size_t i = 0; i < square; ++i)
        hn::Store(hn::BitCast(floats, v[i]), floats, to + i * to_step);
#endif
}

void pack(const MatrixView& right, const Panel& panel)
{
    const size_t width = panel.vectors * lanes;
    const bool whole = right.column_step == 1 && width == 2 * panel.columns;
    if (width > 2 * panel.columns)
        std::fill_n(panel.values, panel.rows * width, 0.f);
    const cf32* from = right.data + std::ptrdiff_t(panel.first_row) * right.row_step +
                       std::ptrdiff_t(panel.first_column) * right.column_step;
    if (whole) {
        for (size_t r = 0; r < panel.rows; ++r, from += right.row_step)
            for (size_t i = 0; i < width; i += lanes)
                hn::Store(hn::LoadU(floats, parts(from) + i), floats, panel.values + r * width + i);
        return;
    }
    const size_t squared_rows = right.row_step == 1 ? panel.rows / square * square : 0;
    const size_t squared_columns = panel.columns / square * square;
    const std::ptrdiff_t step = right.row_step;
    for (size_t c = 0; c < panel.columns; ++c, from += right.column_step) {
        float* const to = panel.values + 2 * c;
        const size_t done = c < squared_columns ? squared_rows : 0;
        for (size_t r = 0; c % square == 0 && r < done; r += square)
            transpose_square(from + r, right.column_step, to + r * width, width);
#pragma GCC unroll 4
        for (std::ptrdiff_t r = done, rows = panel.rows; r < rows; ++r)
            std::memcpy(to + r * width, from + r * step, sizeof(cf32));
    }
}

/// What conjugation and subtraction do to the sums' real and imaginary parts.
struct Signs {
    float of_real[2], of_imaginary[2];

    Signs(bool left, bool right, bool subtract)
    {
        const float all = subtract ? -1 : 1, a = left ? -1 : 1, b = right ? -1 : 1;
        of_real[0] = all, of_real[1] = all * b;
        of_imaginary[0] = -all * a * b, of_imaginary[1] = all * a;
    }
};

/// Adds the panel's share of rows `row` onwards to `base`, if any. Rows lie `stride` apart.
template <size_t Vectors>
HWY_NOINLINE void multiply_panel(const MatrixView& left, const Panel& panel, const Signs& signs,
                                 size_t row, const cf32* base, size_t stride, cf32* out)
{
    const std::ptrdiff_t step = 2 * left.column_step;
    const size_t width = 2 * panel.columns;
    std::uintptr_t ahead = panel.ahead;
    const std::uintptr_t later = reinterpret_cast<std::uintptr_t>(out) + panel.lead;
    for (; row < left.rows; row += tile_rows) {
        const float* starts[tile_rows];
        Vec real[tile_rows][Vectors], imaginary[tile_rows][Vectors];
#pragma GCC unroll 4
        for (size_t r = 0; r < tile_rows; ++r) {
            const std::ptrdiff_t own = std::min(row + r, left.rows - 1);
            starts[r] =
                parts(left.data + own * left.row_step) + std::ptrdiff_t(panel.first_row) * step;
#pragma GCC unroll 3
            for (size_t v = 0; v < Vectors; ++v)
                real[r][v] = imaginary[r][v] = hn::Zero(floats);
        }
        const float *right = panel.values, *const end = right + panel.rows * Vectors * lanes;
        for (std::ptrdiff_t at = 0; right < end; at += step, right += Vectors * lanes) {
            __builtin_prefetch(reinterpret_cast<const void*>(ahead += panel.pace), 0, 2);
#pragma GCC unroll 4
            for (size_t r = 0; r < tile_rows; ++r) {
                const Vec re = hn::Set(floats, starts[r][at]),
                          im = hn::Set(floats, starts[r][at + 1]);
#pragma GCC unroll 3
                for (size_t v = 0; v < Vectors; ++v) {
                    const Vec b = hn::Load(floats, right + v * lanes);
                    real[r][v] = hn::MulAdd(re, b, real[r][v]);
                    imaginary[r][v] = hn::MulAdd(im, b, imaginary[r][v]);
                }
            }
        }
#pragma GCC unroll 4
        for (size_t r = 0; r < tile_rows; ++r)
#pragma GCC unroll 3
            for (size_t v = 0; v < Vectors; ++v) {
                if (row + r >= left.rows)
                    break;
#if HWY_TARGET == HWY_SCALAR
                Vec sum =
                    hn::Set(floats, hn::GetLane(real[r][v]) * signs.of_real[v] +
                                        hn::GetLane(imaginary[r][1 - v]) * signs.of_imaginary[v]);
#else
                const auto alternate = [](const float* pair) HWY_ATTR {
                    return hn::OddEven(hn::Set(floats, pair[1]), hn::Set(floats, pair[0]));
                };
                Vec sum =
                    hn::MulAdd(hn::Reverse2(floats, imaginary[r][v]), alternate(signs.of_imaginary),
                               hn::Mul(real[r][v], alternate(signs.of_real)));
#endif
                const size_t at = 2 * ((row + r) * stride + panel.first_column) + v * lanes;
                __builtin_prefetch(reinterpret_cast<const void*>(later + sizeof(float) * at), 0, 2);
                if (base)
                    sum = hn::Add(sum, load_first(parts(base) + at, width - v * lanes));
                store_first(sum, width - v * lanes, parts(out) + at);
            }
    }
}

} // namespace

void multiply_panels(const MatrixView& left, const MatrixView& right, cf32* out,
                     const cf32* minuend, bool hermitian, bool more_rows)
{
    HWY_ALIGN float values[panel_depth * most_vectors * lanes];
    const Signs signs(left.conjugate, right.conjugate, minuend);
    const size_t n = right.columns;
    for (size_t column = 0; column < n;) {
        const size_t left_over = vectors_for(2 * (n - column));
        const size_t vectors = left_over == 4 ? 2 : std::min(left_over, most_vectors);
        const size_t columns = std::min(vectors * lanes / 2, n - column);
        const auto run = vectors == 1   ? multiply_panel < lanes == 1 ? 2 : 1 >
                         : vectors == 2 ? multiply_panel<2>
                                        : multiply_panel<most_vectors>;
        for (size_t i = 0; i < right.rows; i += panel_depth) {
            Panel panel{i, std::min(panel_depth, right.rows - i), column, columns, vectors, values};
            pack(right, panel);
            panel.ahead = reinterpret_cast<std::uintptr_t>(values);
            if (right.row_step == 1 && right.column_step == std::ptrdiff_t(panel.rows)) {
                panel.ahead =
                    reinterpret_cast<std::uintptr_t>(right.data + (column + columns) * panel.rows);
                panel.pace = most_vectors * sizeof(Vec) * tile_rows / left.rows + 1;
            } else if (more_rows && left.row_step == std::ptrdiff_t(panel.rows)) {
                panel.ahead = reinterpret_cast<std::uintptr_t>(left.data + left.rows * panel.rows);
                panel.pace = tile_rows * sizeof(cf32);
            }
            panel.lead = more_rows ? left.rows * n * sizeof(cf32) : 0;
            run(left, panel, signs, hermitian ? column : 0, i ? out : minuend, n, out);
        }
        column += columns;
    }
    for (size_t r = 0; hermitian && r < n; ++r)
        for (size_t c = r + 1; c < n; ++c)
            out[r * n + c] = std::conj(out[c * n + r]);
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(multiply_panels);

void multiply_matrices(const MatrixView& left, const MatrixView& right, cf32* out,
                       const cf32* minuend)
{
    // Each panel passes over all rows, so a tall matrix goes in blocks that stay in cache. They can
    // be short where `right` is quick to pack.
    const size_t block = right.rows <= 32 && right.column_step == 1 && left.rows > 256 ? 32 : 256;
    for (size_t row = 0; row < left.rows; row += block) {
        MatrixView part = left;
        part.data += std::ptrdiff_t(row) * left.row_step;
        part.rows = std::min(block, left.rows - row);
        const size_t at = row * right.columns;
        HWY_DYNAMIC_DISPATCH(multiply_panels)
        (part, right, out + at, minuend ? minuend + at : nullptr, false, row + block < left.rows);
    }
}

void multiply_to_hermitian(const MatrixView& left, const MatrixView& right, cf32* out,
                           const cf32* minuend)
{
    HWY_DYNAMIC_DISPATCH(multiply_panels)(left, right, out, minuend, true, false);
}

} // namespace gr::arraysync
#endif
