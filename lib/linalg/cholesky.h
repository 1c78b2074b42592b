#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// Replaces a Hermitian `matrix` (size, size) by the upper triangle U with Uᴴ·U = matrix + load·I.
///
/// Only the upper triangle counts. A pivot that rounding has made negative is taken as `load`.
/// For many small matrices at once, jacobi.h has factorise().
void cholesky(cf32* matrix, size_t size, float load = 0);

} // namespace gr::arraysync
