#pragma once

#include <gnuradio/arraysync/types.h>

#include <cstddef>
#include <cstdint>

namespace gr::arraysync
{

/// Some of the subcarriers of OFDM symbols, to be given a smaller FFT of their own.
struct BandCut {
    size_t antennas, symbols, fft_len, band_len;
    const int64_t* bins;                 ///< (band_len): which bin each of the band's is
    const int64_t *starts, *band_starts; ///< (symbols): of the windows in the input and output
    const cf32* factors;                 ///< (symbols)
};

/// Transforms each window of the snapshots `in`, and its `bins` times the symbol's factor back into
/// `out`. Both transforms are unitary. `middle` (symbols, antennas) gets each window's bin 0.
void cut_band(const BandCut& cut, const cf32* in, cf32* out, cf32* middle);

} // namespace gr::arraysync
