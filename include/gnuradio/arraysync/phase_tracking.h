#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// What is known of the symbols that `track_phase` follows.
struct PhaseTrackerSetup {
    size_t carriers;
    const cf32* pilots; ///< (carriers): the known symbol on a pilot carrier, zero on the others
    float step;         ///< each axis of the constellation holds odd multiples of this,
    int top;            ///< up to this multiple
    bool real;          ///< the constellation has no imaginary part
    double lead;        ///< symbols from the channel estimate to the first symbol
    double phase_noise; ///< variance, in rad², that each symbol adds to the phase
    double clock_error; ///< expected drift of the timing, in samples a symbol
};

/// Follows the common phase and the timing drift through one frame's equalised symbols.
///
/// Two Kalman filters, each of a value and its rate, are fed by the pilots and then by decisions.
/// `symbols` (count, carriers), in FFT order, are corrected in place: they lose the factor
/// exp(j·phase - j2π·delay·k/carriers) on signed carrier k. `snr` (carriers) is each carrier's
/// signal-to-noise ratio, and zero on unused ones, whose symbols and decisions become zero.
/// `rate_variance` is that of the initial phase rate, in (rad/symbol)². `decisions` is shaped as
/// `symbols`, pilots included. `phases` (unwrapped) and `delays` have one entry a symbol.
void track_phase(const PhaseTrackerSetup& setup, cf32* symbols, size_t count, const float* snr,
                 double rate_variance, cf32* decisions, double* phases, double* delays);

/// Frames of `count` symbols each, of which the first `decided` get decisions.
struct TrackedFrames {
    size_t frames, count, decided;
    cf32* symbols;                ///< (frames, count, carriers)
    const float* snr;             ///< (frames, carriers)
    const double* rate_variances; ///< (frames)
};

/// track_phase() on each frame, but quicker. `decisions` is (frames, decided, carriers), and
/// `phases` and `delays` are (frames, count).
void track_phases(const PhaseTrackerSetup& setup, const TrackedFrames& frames, cf32* decisions,
                  double* phases, double* delays);

} // namespace gr::arraysync
