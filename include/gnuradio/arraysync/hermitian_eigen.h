#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// Solves `count` Hermitian eigenproblems A·v = λ·B·v. Small ones share the vector lanes.
///
/// `matrices` (A) and `metrics` (B, positive definite, or null for the identity) are
/// (count, size, size); only their lower triangles are read. `values` (count, size) ascend.
/// `vectors` (count, size, size) may be null; its columns have vᴴ·B·v = 1. Eigenvalues are accurate
/// to about 1e-6 of the largest. A problem that is not finite gets NaN and spoils no other.
/// With `metrics`, sizes beyond about 32 are slow.
void hermitian_eigen(const cf32* matrices, const cf32* metrics, size_t count, size_t size,
                     float* values, cf32* vectors);

} // namespace gr::arraysync
