#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// What the length of `transform_rows` must be a multiple of.
constexpr size_t row_fft_multiple = 16;

/// `scale` times the Fourier transform, or the unscaled inverse, of each row of (rows, length).
///
/// `out` may be `in`. A prime factor p of the length costs p operations a sample. Unlike FFTW, it
/// has no planner to lock against gr-fft's.
void transform_rows(const cf32* in, size_t rows, size_t length, bool inverse, float scale,
                    cf32* out);

} // namespace gr::arraysync
