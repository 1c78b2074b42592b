#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// How many samples on either side `resample` reads.
constexpr size_t resample_reach = 16;

/// out[k, m] = antenna m's signal at `times`[k] - `delays`[m], counted in samples of `in`.
///
/// `in` is (samples, antennas) and is zero beyond its ends; `out` is (count, antennas). The
/// windowed sinc errs by under -70 dB up to 0.42 of the sample rate, and not at whole samples.
void resample(const cf32* in, size_t samples, size_t antennas, const double* times, size_t count,
              const double* delays, cf32* out);

} // namespace gr::arraysync
