#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// Mean and mean power of each antenna over one frame.
///
/// `frame` is (samples, antennas); `mean` and `power` have one entry an antenna. Sums are kept in
/// double precision, so any finite input gives finite results and NaN or infinity shows in `power`.
void antenna_moments(const cf32* frame, size_t samples, size_t antennas, std::complex<double>* mean,
                     double* power);

/// out[n, m] = (frame[n, m] - offset[m]) · gain, on (samples, antennas) buffers, which may be the
/// same.
void shift_and_scale(const cf32* frame, size_t samples, size_t antennas, const cf32* offset,
                     float gain, cf32* out);

} // namespace gr::arraysync
