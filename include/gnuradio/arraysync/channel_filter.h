#pragma once

#include <gnuradio/arraysync/types.h>

#include <cstddef>

namespace gr::arraysync
{

/// out[n, m] = weights[m] · Σₖ taps[m, k] · in[n + first[m] + k, m]: a filter for each channel.
///
/// `in` is (samples, channels) and is zero beyond its ends; `taps` is (channels, length) and `out`
/// is (count, channels). Zero taps at either end cost nothing. An output's rounding does not
/// depend on its position, so a stream gives the same result in pieces of any size.
[[deprecated("the package no longer uses it; Calibration.apply does this in Python")]]
void filter_channels(const cf32* in, size_t samples, size_t channels, const std::ptrdiff_t* first,
                     const float* taps, size_t length, const cf32* weights, size_t count,
                     cf32* out);

} // namespace gr::arraysync
