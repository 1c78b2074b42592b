#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// Entry (r, c) of matrix i is data[i·matrix_step + r·row_step + c·column_step]. Only
/// `matrix_step` may be zero.
struct MatrixStack {
    const cf32* data;
    size_t rows, columns;
    size_t matrix_step, row_step, column_step;
};

/// out[i] = left[i] · right[i], or left[i] · conj(right[i]), for `count` pairs of matrices that are
/// too small for BLAS to pay off. `out` is in C order.
void small_products(const MatrixStack& left, const MatrixStack& right, bool conjugate, size_t count,
                    cf32* out);

/// out[i, c] = Σ_r |stack[i, r, c]|² for `count` matrices, whose `column_step` must be one.
void column_energy(const MatrixStack& stack, size_t count, float* out);

} // namespace gr::arraysync
