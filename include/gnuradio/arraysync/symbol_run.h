#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// Whole symbols, and then `fft_len` more samples, which may be zeros.
struct RunLayout {
    size_t fft_len, cp_len; ///< the prefix has at least 2 samples
    size_t symbols;         ///< at least 3
    size_t margin;          ///< where the prefixes are taken to begin; at most `fft_len` / 2

    size_t period() const { return fft_len + cp_len; }
    size_t samples() const { return symbols * period() + fft_len; }
};

struct RunVerdict {
    /// Minus the logarithm of the chance that noise would show such prefixes at this phase.
    double score;
    bool begins;  ///< whether the first symbol has the power of the stronger ones
    size_t alike; ///< how many symbols keep the first one's power, timing, offsets and channel
    /// The delays of the first and last paths, from where the prefixes were taken to begin.
    int early, late;
};

/// What the cyclic prefixes in `samples` (layout.samples(), antennas) say: whether there is a run
/// of symbols, when, and how long it goes on.
///
/// Users with different offsets turn their prefixes by different angles, which can cancel on each
/// antenna. So the whole matrix of correlations is used, in which they do not: between the
/// `prefix_group` strongest directions, each at unit power. NaN and infinity count as zero.
///
/// A first symbol that came through another channel may not show in its prefix. With `doubt_first`,
/// its covariance is compared with the others' too.
RunVerdict judge_run(const cf32* samples, size_t antennas, const RunLayout& layout,
                     bool doubt_first);

} // namespace gr::arraysync
