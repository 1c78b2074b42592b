#pragma once

#include <gnuradio/arraysync/match_users.h>

namespace gr::arraysync
{

/// The users' channels, scaled so that the noise has unit power on every antenna.
struct UplinkChannel {
    /// (users·taps, users·taps): Σ_m conj(h[k, l, m])·h[q, j, m] over the antennas m
    const cf32* tap_gram;
    const bool* used;    ///< (users, fft_len): the carriers that each user sends on
    const double* cfo;   ///< (users)
    const float* phases; ///< (users, symbols): what each offset has added up to, in radians
};

/// Turns the output of match_users() into unbiased LMMSE estimates of all users' symbols, in place.
///
/// Users with different offsets leak between carriers, so each symbol is one system of
/// users·fft_len equations. It is solved by conjugate gradients, until the error is far below the
/// noise. `symbols` is (users, symbols, fft_len). `sinr` (users, fft_len) receives each carrier's
/// signal to noise and interference ratio.
void separate_users(UplinkShape shape, const UplinkChannel& channel, cf32* symbols, float* sinr);

} // namespace gr::arraysync
