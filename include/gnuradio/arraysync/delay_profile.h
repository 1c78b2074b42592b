#pragma once

#include <gnuradio/arraysync/types.h>

#include <cstdint>

namespace gr::arraysync
{

/// The mean of each antenna of `samples` (count, antennas), and gains that bring the median
/// antenna, and any louder one, to unit variance. Weaker ones stay weaker, as they may be dead.
/// NaN and infinity count as zero, and a constant antenna gets zero for both.
void level_antennas(const cf32* samples, size_t count, size_t antennas, cf32* means, float* gains);

/// The power at each delay of one known symbol, summed over antennas, in several windows.
///
/// Window w is `length` snapshots of `samples` (any, antennas) from `positions[w]`, less `means`,
/// times `gains`, turned by -`cycles[w]` a sample, with zeros for NaN and infinity. `energies[w]`
/// is its energy. Its spectra are multiplied by `weights` (length), the symbol's conjugate, and
/// `profiles` (windows, length) gets the power of their unitary inverse transforms. A carrier that
/// stands far above the others with a weight, as under a tone, is first brought down to their mean.
void delay_profiles(const cf32* samples, size_t antennas, const cf32* means, const float* gains,
                    const int64_t* positions, const float* cycles, size_t windows,
                    const cf32* weights, size_t length, float* profiles, float* energies);

} // namespace gr::arraysync
