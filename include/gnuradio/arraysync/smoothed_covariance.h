#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// The mean of x·xᴴ over all symbols and all runs x of `window` snapshots within a symbol.
///
/// `bodies` is (length, symbols, antennas), with 1 ≤ window ≤ length. `covariance` is square, of
/// size window·antennas. It gets the lower triangle, which hermitian_eigen() reads, and zeros
/// above.
void smoothed_covariance(const cf32* bodies, size_t length, size_t symbols, size_t antennas,
                         size_t window, cf32* covariance);

} // namespace gr::arraysync
