#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// Removes a frequency offset from each column of one block of samples:
/// out[n, c] = in[n, c] · exp(-j2π·cycles[c]·(first + n)).
///
/// `cycles` are offsets in cycles a sample. `out` is (samples, columns), and the rows of `in` lie
/// `in_stride` numbers apart. `out` may be `in`, if that stride is `columns`.
void derotate(const cf32* in, size_t in_stride, size_t samples, size_t columns,
              const double* cycles, double first, cf32* out);

} // namespace gr::arraysync
