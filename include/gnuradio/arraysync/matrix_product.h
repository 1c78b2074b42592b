#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// A matrix in memory that another owns: entry (r, c) is at r·row_step + c·column_step.
struct MatrixView {
    const cf32* data;
    size_t rows, columns;
    std::ptrdiff_t row_step = std::ptrdiff_t(columns), column_step = 1;
    bool conjugate = false;

    MatrixView transposed() const
    {
        return {data, columns, rows, column_step, row_step, conjugate};
    }
    MatrixView conjugated() const
    {
        return {data, rows, columns, row_step, column_step, !conjugate};
    }
    MatrixView adjoint() const { return transposed().conjugated(); }
};

/// out = left·right, or `minuend` - left·right. Both are C-ordered, and may be the same.
///
/// For matrices of tens to hundreds of rows, where BLAS spends as long preparing as multiplying.
/// No size may be zero.
void multiply_matrices(const MatrixView& left, const MatrixView& right, cf32* out,
                       const cf32* minuend = nullptr);

/// The same in about half the time, for a result that is known to be Hermitian.
void multiply_to_hermitian(const MatrixView& left, const MatrixView& right, cf32* out,
                           const cf32* minuend = nullptr);

} // namespace gr::arraysync
