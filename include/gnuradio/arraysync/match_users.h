#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// A block of OFDM symbols that several users send through channels of a few taps.
struct UplinkShape {
    size_t users, symbols, fft_len;
    size_t taps;     ///< at most fft_len
    int first_delay; ///< of tap 0 in the FFT window, in samples; may be negative
};

/// Each user's matched filter: remove its offset, transform, and combine the antennas.
///
///     out[k, s, c] = Σ_m conj(W[k, c, m]) · DFT_n{bodies[s, n, m] · exp(-j2π·cfo[k]·n/N)}[c]
///
/// with N = fft_len, a unitary DFT, and W the frequency response of `weights` (users, taps,
/// antennas). `bodies` is (symbols, fft_len, antennas), with `stride` numbers from one symbol to
/// the next, so that it can lie inside a frame. `out` is (users, symbols, fft_len).
void match_users(UplinkShape shape, size_t antennas, const cf32* bodies, size_t stride,
                 const cf32* weights, const double* cfo, cf32* out);

} // namespace gr::arraysync
