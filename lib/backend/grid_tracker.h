// Follows each user's common phase (CPE) and timing drift through a grid of equalised symbols.
#pragma once

#include <gnuradio/arraysync/types.h>

#include <cstdint>

namespace gr::arraysync
{

/// How to find a constellation's nearest point. All floats, so that it can be a row of an array.
struct Slicer {
    float step; ///< half the distance between neighbouring points
    float top;  ///< each axis holds odd multiples of `step` up to this one; zero for 8-PSK
    float real; ///< nonzero if the imaginary axis holds zero alone
};

/// The share of a known symbol's information on the phase that a decided one holds. Its clarity is
/// its SINR times the squared half-distance between points.
inline float certainty_at(float clarity)
{
    const float cube = clarity < 1e3f ? clarity * clarity * clarity : 1e9f;
    return cube / (cube + 8);
}

/// What all frames share.
struct TrackedGrid {
    size_t users, symbols, carriers, runs;
    const double* times;   ///< (users, symbols): from the channel estimate, in symbols
    const Slicer* slicers; ///< (users, symbols)
    const int64_t* run_of; ///< (symbols): which row of the SINR holds for it
    size_t first;          ///< tracking runs from this symbol to the end, then back to the start
    double clock_error;    ///< expected drift of the timing, in samples a symbol
    bool jumps;            ///< the phase may turn further in a symbol than decisions pull in
    /// (users, carriers), in cycles a sample; null if the carriers are all bins in FFT order
    const float* frequencies = nullptr;
};

struct TrackedBatch {
    size_t frames;
    cf32* symbols;      ///< (frames, users, symbols, carriers) in FFT order, corrected in place
    const float* sinr;  ///< (frames, users, runs, carriers): zero on cells that are not used
    const cf32* pilots; ///< as `symbols`, with the strides below; zero on the other cells
    size_t pilots_by_frame, pilots_by_symbol;
    const bool* occupied; ///< (frames, symbols, carriers): false where nothing was sent; or null
    const double* rate_variances; ///< (frames, users): of the initial phase rate, in (rad/symbol)²
    const double* phase_noise;    ///< (frames, users): what each symbol adds, in rad²
};

/// Sums over one corrected symbol.
struct SymbolSums {
    float cells;        ///< that carry data
    float distance;     ///< their squared distances from the decisions, over step², each up to 2
    float error;        ///< the same distances, each over the noise that its SINR stands for
    float pilot_weight; ///< Σ sinr·|pilot|²
    float pilot_match;  ///< Σ sinr·Re(conj(pilot)·symbol)
};

struct GridTrack {
    size_t decided;          ///< how many of the first symbols get `decisions`
    cf32* decisions;         ///< (frames, users, decided, carriers), with the pilots
    double *phases, *delays; ///< (frames, users, symbols): unwrapped radians, and samples
    SymbolSums* by_symbol;   ///< (frames, users, symbols); may be null, and then so is the next
    float* by_carrier;       ///< (frames, users, 2, carriers): `cells` and `error` of each
};

/// Two Kalman filters, each of a value and its rate, are fed by the pilots and then by decisions.
/// The symbols lose the factor exp(j·phase - j2π·delay·k/carriers) on signed carrier k, and become
/// zero on cells that are not used. Pilots that point the opposite way are taken for another
/// format's, and not followed.
void track_grid(const TrackedGrid& grid, const TrackedBatch& batch, const GridTrack& track);

} // namespace gr::arraysync
