#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// `scale` times the Fourier transform, or the unscaled inverse, of each row of (rows, length).
///
/// `out` may be `in`. Multiples of 16 are the quickest lengths, and a prime factor p costs p
/// operations a sample. Unlike FFTW, it has no planner to lock against gr-fft's.
void transform_rows(const cf32* in, size_t rows, size_t length, bool inverse, float scale,
                    cf32* out);

} // namespace gr::arraysync
