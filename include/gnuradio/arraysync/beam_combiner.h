#pragma once

#include <gnuradio/arraysync/beam_fit.h>

namespace gr::arraysync
{

/// Equally spaced symbols inside a frame of (samples, antennas).
struct SymbolBodies {
    const cf32* samples; ///< from the first sample of the first body
    size_t count, fft_len, symbol_len;
    double time; ///< of that sample
};

/// Forms the beams of one group, removes their shifts, and matches them to their channels:
///
///     out[s, n, b] = Σ_q conj(taps[q, b]) · beam_q[t] · exp(-j2π·shift_q·(time + t)/fft_len)
///
/// over the beams that are heard, with t = s·symbol_len + n. `taps` is (antennas, shapes).
void combine_beams(const BeamLayout& layout, const SymbolBodies& bodies, const cf32* weights,
                   double doppler, double cfo, const cf32* taps, size_t shapes, cf32* out);

} // namespace gr::arraysync
