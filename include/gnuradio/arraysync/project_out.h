#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// The matrix polynomials of a projector P and of P·R·P, as rank_reduction_cost() takes them.
///
/// P projects away from the span of `basis`: `count` rows of `terms`·`size` entries, of any rank.
/// `covariance` (R) is square, of that length. `projector` and `captured` are (terms, size, size):
/// coefficient d is the sum of the matrix's blocks d above the diagonal, over `terms`.
void project_out(const cf32* basis, size_t count, const cf32* covariance, size_t terms, size_t size,
                 cf32* projector, cf32* captured);

} // namespace gr::arraysync
