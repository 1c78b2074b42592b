#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// The signs are read from this many segments of this many snapshots.
constexpr size_t sign_segments = 8, sign_segment_length = 32;

struct InterferenceSigns {
    /// The mean of the power spectrum over its median, on the antenna where that is largest.
    float peakiness;
    /// The squared coherence, averaged over frequency, of the pair of antennas where that is
    /// largest. Independent noise gives about 1 / `sign_segments`, and one antenna gives 0.
    float coherence;
};

/// How far `samples` (`sign_segments` · `sign_segment_length`, antennas) are from white noise.
///
/// It takes Welch spectra, under a sine window, of the first, middle and last antenna, each less
/// its mean. An antenna that is constant or not finite is left out.
InterferenceSigns interference_signs(const cf32* samples, size_t antennas);

} // namespace gr::arraysync
