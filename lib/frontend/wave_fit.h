// The plane wave that best explains the phases between pairs of antennas. frontend/directions.py
// decides from these sums whether to believe it.
#pragma once

#include <gnuradio/arraysync/types.h>

#include <cstdint>

namespace gr::arraysync
{

/// Pairs of antennas, grouped by the vector between them, and the directions t to try.
struct Baselines {
    size_t antennas, pairs, count, points;
    /// (pairs, 3): an antenna, a later one, and their baseline. Pairs that lie equally many
    /// antennas apart should follow each other.
    const int64_t* members;
    /// (count, 4): x and y, by which a wave's phase is x·t on a line and else x·cos t + y·sin t;
    /// the length in wavelengths; and the least correlation that a cluster of rays leaves it.
    const double* table;
    const double* grid;   ///< (points): evenly spaced t, at least two
    const float* pattern; ///< (count, 2, points): the cosine and the sine of the phases there
    bool is_line;
    /// An antenna is left out if its signal stays below this share of the mean, even with so many
    /// deviations of its noise added; or if its noise exceeds the usual by the inverse share.
    double dead_share, deviations;
};

struct NoisyChannel {
    const cf32* values; ///< (rows, antennas)
    size_t rows;
    const float* variance; ///< of entry (r, m), at r·row_step + m·antenna_step
    size_t row_step, antenna_step;
    double noisy_rows;
};

/// After each row is scaled to noise of unit power. Sums run over all pairs of live antennas, each
/// times its baseline's weight. A slope is a phase's derivative by t, and a lever is weight·slope.
struct WaveFit {
    double noise, taps;       ///< in an entry of a live antenna; how many rows hold the signal
    double t, rival;          ///< the two highest peaks
    double height, runner_up; ///< the part of the products that each explains; NaN if none
    double pairs, weights;    ///< sums of one, and of the weight
    /// Sums of the size of a pair's product, and of the two means of its powers
    double magnitudes, geometric, arithmetic;
    double curvature;                   ///< of the height in t
    double antenna_levers, pair_levers; ///< squares, of each antenna's net lever and each pair's
    /// On the shortest baselines: `height`, and `arithmetic` and `pairs` times the least
    /// correlation
    double near_height, near_arithmetic, near_pairs;
};

WaveFit fit_wave(const Baselines& baselines, const NoisyChannel& channel);

} // namespace gr::arraysync
