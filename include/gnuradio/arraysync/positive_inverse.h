#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// Inverts a Hermitian positive definite `matrix` (size, size) by Gauss-Jordan elimination.
///
/// The relative error is about 1e-7 times the condition number. A singular matrix, or one that is
/// not finite, gives entries that are not finite. `inverse` may be `matrix`.
void positive_inverse(const cf32* matrix, size_t size, cf32* inverse);

} // namespace gr::arraysync
