#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// The size of a block of OFDM symbols that several users send to an array.
struct UplinkShape {
    size_t users, symbols, fft_len, antennas;
};

/// Each user's matched filter: remove its offset, transform, and combine the antennas.
///
///     out[k, s, c] = Σ_m conj(weights[k, c, m]) · DFT_n{bodies[s, n, m] · exp(-j2π·cfo[k]·n/N)}[c]
///
/// with N = fft_len and a unitary DFT. `bodies` is (symbols, fft_len, antennas), with `stride`
/// numbers from one symbol to the next, so that it can lie inside a frame. `weights` is
/// (users, fft_len, antennas) and `out` is (users, symbols, fft_len).
void match_users(UplinkShape shape, const cf32* bodies, size_t stride, const cf32* weights,
                 const double* cfo, cf32* out);

} // namespace gr::arraysync
