#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// The cost of a rank-reduction search: the sum of the `rank` smallest eigenvalues of
///
///     Π(z) = C[0] + Σ (C[d]·zᵈ + C[d]ᴴ·z⁻ᵈ),  d from 1 to `terms` - 1,
///
/// at each of `count` points z on the unit circle. `polynomial` holds C, (terms, size, size), with
/// C[0] Hermitian. `metric` is null, or a second polynomial B, positive definite at the points:
/// the eigenvalues are then those of Π·v = λ·B·v. Input that is not finite gives NaN `costs`.
void rank_reduction_cost(const cf32* polynomial, const cf32* metric, size_t terms, size_t size,
                         size_t rank, const cf32* points, size_t count, float* costs);

} // namespace gr::arraysync
