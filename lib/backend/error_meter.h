// How noisy tracked symbols really are, from the sums that track_grid() leaves.
#pragma once

#include "backend/grid_tracker.h"

namespace gr::arraysync
{

/// Wrong decisions hide part of the noise. `shares` (tables, steps) holds what remains visible, for
/// variances that rise evenly in octaves of the squared half-distance between points.
struct VisibleNoise {
    const float* shares;
    size_t steps;
    double lowest_octave, steps_an_octave;
    double log_variance;     ///< of the tables' own error
    const int64_t* table_of; ///< (users, symbols)
};

/// One user in one frame.
struct TrackSums {
    size_t user;
    const float* sinr; ///< (runs, carriers)
    const SymbolSums* by_symbol;
    const float* by_carrier;
    double expected_scale; ///< stands where the decisions hide most of the noise
};

/// All floats, so that it can be a row of an array.
struct TrackErrors {
    float scale;     ///< the true noise over what the SINR says, on ordinary cells
    float spread;    ///< the mean of `carrier_excess`
    float best_sinr; ///< the mean SINR of the best run
    float growth;    ///< of the errors' power with time squared; zero unless it is significant
    /// The largest mean distance on a carrier whose excess is above the one given: anywhere, and at
    /// a band's edge that should be easy to decide.
    float worst_carrier, worst_edge;
};

struct ErrorProfile {
    TrackErrors* summary;
    /// (symbols) and (carriers): how many times the mean error exceeds that of the rest, or one if
    /// chance explains it
    float *symbol_excess, *carrier_excess;
    float* phase_weights; ///< (symbols): half the information on its common phase, times `scale`
};

/// `quantile` is the Gaussian one beyond which an excess is not chance.
void measure_errors(const TrackedGrid& grid, const VisibleNoise& visible, double quantile,
                    float large_excess, const TrackSums& sums, const ErrorProfile& profile);

/// Fills `variances` (count, carriers) for the `count` symbols in `rows`. Cells that are `used`
/// (symbols, carriers) but have no SINR get a huge variance, and the others zero.
void fill_variances(const TrackedGrid& grid, const float* sinr, const ErrorProfile& profile,
                    const bool* used, const int64_t* rows, size_t count, float* variances);

} // namespace gr::arraysync
