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

/// Beam q's response on carrier c is H[q, c] = Σ_b taps[q, b] · shapes[b, c].
struct BeamChannel {
    double doppler, cfo;
    const cf32* taps;   ///< (antennas, count)
    const cf32* shapes; ///< (count, fft_len)
    size_t count;
};

/// Forms the beams of one group, removes their shifts, and combines those that are heard by maximum
/// ratio. With Y[s, q] the unitary transform of beam_q[t] · exp(-j2π·shift_q·(time + t)/fft_len)
/// over body s,
///
///     gain[c] = Σ_q |H[q, c]|²,   symbols[s, c] = Σ_q conj(H[q, c]) · Y[s, q, c] / gain[c],
///
/// or zero where there is no gain.
void combine_beams(const BeamLayout& layout, const SymbolBodies& bodies, const cf32* weights,
                   const BeamChannel& channel, cf32* symbols, float* gain);

} // namespace gr::arraysync
