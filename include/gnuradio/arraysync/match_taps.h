#pragma once

#include <gnuradio/arraysync/match_users.h>

namespace gr::arraysync
{

/// Gives what match_users() gives, but combines the antennas before the transform, one tap at a
/// time. That is the quicker way for many antennas and few taps.
void match_taps(UplinkShape shape, size_t antennas, const cf32* bodies, size_t stride,
                const cf32* weights, const double* cfo, cf32* out);

/// Whether match_taps() takes this shape, and beats match_users() on it.
bool suits_match_taps(UplinkShape shape, size_t antennas);

} // namespace gr::arraysync
