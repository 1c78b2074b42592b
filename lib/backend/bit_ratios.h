#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// Max-log ratios log(P(0) / P(1)), as `llrs` (count, bits), of symbols with this noise `variance`.
///
/// `candidates` (bits, 2, each) holds the points in which a bit is zero, and those in which it is
/// one. A symbol that is not finite, or whose variance is not positive, gives zeros.
void bit_ratios(const cf32* symbols, const float* variance, size_t count, const cf32* candidates,
                size_t bits, size_t each, float* llrs);

} // namespace gr::arraysync
