#pragma once

#include <gnuradio/arraysync/types.h>

#include <cstdint>

namespace gr::arraysync
{

/// Pairs of carriers are 1 to `search_lags` strides apart.
constexpr size_t search_lags = 8;
/// Delays are tried at this many points over `length` / `stride` samples.
constexpr size_t search_delays = 32;

/// Antennas are taken in groups of this many.
constexpr size_t search_group = 8;

/// One window's part in a test.
struct SearchTerm {
    int32_t test;    ///< terms of one test are adjacent
    int32_t pattern; ///< index into `SearchBank::products`
    int32_t window;  ///< counted from the probe's own window
};

/// The symbols that the patterns are made of: a pattern's weight for carrier k at lag l is
/// `lag_weights`[l]·X[k]·conj(X[k + l + 1]), where X is its symbol's spectrum.
struct SearchSymbols {
    size_t count;
    const cf32* spectra;       ///< (count, length)
    const int32_t* of_pattern; ///< (patterns)
    const cf32* lag_weights;   ///< (patterns, search_lags)
};

/// What to look for.
struct SearchBank {
    size_t length, stride, patterns;
    /// (patterns, length, search_lags): the weight of Y[k + (l + 1)·stride]·conj(Y[k]).
    const cf32* products;
    /// (patterns, 2): on one antenna, the skewness of each pattern's sum under noise, and its
    /// largest value in standard deviations.
    const float* shapes;
    const SearchTerm* terms;
    size_t term_count;
    /// Patterns are also tried up to this many carriers higher and lower.
    size_t shifts;
    /// Of this many groups of antennas, only the first is used.
    size_t group_step;
    /// Lower scores are of no interest, and may be given as 0.
    float least_score = 0;
    /// Saves time by estimating the sums' variance and skewness from the products at a few lags,
    /// which moves scores by some per cent.
    bool rough = false;
    /// If given, the sums come from a transform for each symbol and antenna, which is quicker where
    /// those are few, and always rough. It needs a stride of 1, a length that 4 divides, and at
    /// most `search_group` antennas.
    const SearchSymbols* symbols = nullptr;
};

struct SearchHit {
    float score;   ///< about minus the logarithm of the chance that noise scores as much
    int32_t delay; ///< in steps of `length` / `stride` / `search_delays`, from -16 to 15
    int32_t shift; ///< in carriers
};

/// Tests windows of `samples` (any, antennas) for known symbols behind a short channel.
///
/// Window w is `length` snapshots from `positions[w]`, less their mean, turned by -`cycles[w]` a
/// sample. Its spectra Y are scaled to the same level on each antenna, and then to unit power on
/// each carrier, summed over antennas. A test adds up, over its terms, the products of nearby
/// carriers times the pattern's weights, at the best delay. The sum's variance and skewness under
/// noise come from the same products, so a score means the same for any level, colour or
/// correlation between antennas. An antenna with NaN or infinity in a window is left out of it.
///
/// `hits[p]` is the best test and shift for probe p, which takes window p + `window` for each term.
/// Scores below 3.5 may be given as 0.
void score_training(const cf32* samples, size_t antennas, const int64_t* positions,
                    const float* cycles, size_t windows, const SearchBank& bank, size_t probes,
                    SearchHit* hits);

} // namespace gr::arraysync
