#include <gnuradio/arraysync/small_products.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "small_products.cc"
#include <hwy/foreach_target.h>

#include "small_matrix.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

void multiply_stacks(const MatrixStack& left, const MatrixStack& right, bool conjugate,
                     size_t count, cf32* out)
{
    thread_local Buffer padded, result;
    thread_local Factor factor;
    for (size_t i = 0; i < count; ++i) {
        if (i == 0 || right.matrix_step) {
            View<cf32> matrix{right.data + i * right.matrix_step, right.rows, right.columns,
                              right.row_step, right.column_step};
            if (matrix.column_step == 1) { // A Factor would read whole vectors of such rows.
                cf32* to = padded.resize(matrix.rows * matrix.columns);
                for (size_t r = 0; r < matrix.rows; ++r)
                    std::copy_n(matrix.data + r * matrix.row_step, matrix.columns,
                                to + r * matrix.columns);
                matrix = view(padded.data(), matrix.rows, matrix.columns);
            }
            factor.set(matrix, conjugate);
        }
        factor.multiply({left.data + i * left.matrix_step, left.rows, left.columns, left.row_step,
                         left.column_step},
                        result);
        out = std::copy_n(result.data(), result.size(), out);
    }
}

void sum_squares(const MatrixStack& stack, size_t count, float* out)
{
    std::vector<float> squares(2 * stack.columns);
    float* HWY_RESTRICT sums = squares.data();
    for (size_t i = 0; i < count; ++i) {
        std::fill_n(sums, squares.size(), 0.0f);
        for (size_t r = 0; r < stack.rows; ++r) {
            const float* row = parts(stack.data + i * stack.matrix_step + r * stack.row_step);
            for (size_t c = 0; c < 2 * stack.columns; ++c)
                sums[c] += row[c] * row[c];
        }
        for (size_t c = 0; c < stack.columns; ++c)
            *out++ = sums[2 * c] + sums[2 * c + 1];
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(multiply_stacks);
HWY_EXPORT(sum_squares);

void small_products(const MatrixStack& left, const MatrixStack& right, bool conjugate, size_t count,
                    cf32* out)
{
    HWY_DYNAMIC_DISPATCH(multiply_stacks)(left, right, conjugate, count, out);
}

void column_energy(const MatrixStack& stack, size_t count, float* out)
{
    HWY_DYNAMIC_DISPATCH(sum_squares)(stack, count, out);
}

} // namespace gr::arraysync
#endif
