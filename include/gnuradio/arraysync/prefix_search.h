#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// Antennas are correlated with each other in groups of at most this many.
constexpr size_t prefix_group = 8;

struct PrefixHit {
    /// The squared entries of the groups' correlation matrices, and of their summed trace. For
    /// white noise and one phase these are gamma variables of unit scale, whose shapes are the
    /// number of entries and 1.
    float matrix, trace;
    size_t phase; ///< where the prefix begins, from 0 to `cp_len` + `fft_len` - 1
};

/// Finds the symbol phase at which snapshots `fft_len` apart are most alike, in steps of about a
/// quarter of the prefix. Users' offsets can cancel in the trace, but not in the whole matrix.
///
/// `samples` is (`symbols`·(`cp_len` + `fft_len`) + `fft_len`, antennas), and `cp_len` is at
/// least 1. The correlation that all phases share, as from a tone, is taken out. NaN and infinity
/// count as zero.
PrefixHit search_prefix(const cf32* samples, size_t antennas, size_t fft_len, size_t cp_len,
                        size_t symbols);

} // namespace gr::arraysync
