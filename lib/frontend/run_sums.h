#pragma once

#include <gnuradio/arraysync/symbol_run.h>

#include <vector>

namespace gr::arraysync
{

/// All that `judge_run` needs of the samples, in `rank` directions of unit power.
struct RunSums {
    size_t rank;
    /// (symbols, rank, rank): each prefix's correlation with the end of its symbol, less what all
    /// phases share. Each entry has the same noise.
    std::vector<cf32> matrices;
    std::vector<cf32> total;  ///< (rank, rank): their sum
    std::vector<float> noise; ///< (rank, rank): its variance
    /// (rank, rank): how much more each entry varies than it would for a flat spectrum.
    std::vector<float> colour;
    std::vector<float> powers;     ///< (symbols, rank)
    std::vector<cf32> covariances; ///< (symbols, rank, rank), if asked for
    /// (period): how well the products at each phase agree with the prefixes' matrix.
    std::vector<float> likeness;
};

void sum_run(const cf32* samples, size_t antennas, const RunLayout& layout, bool covariances,
             RunSums& sums);

/// A copy of `samples` (count, antennas) near unit power and free of DC, with zeros for NaN and
/// infinity. More than `prefix_group` antennas are reduced to that many strongest directions.
/// It has zeros behind it, and is valid until this thread's next call.
const cf32* main_directions(const cf32* samples, size_t count, size_t antennas);

} // namespace gr::arraysync
