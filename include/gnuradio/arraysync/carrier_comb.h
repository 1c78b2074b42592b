#pragma once

#include <gnuradio/arraysync/types.h>

#include <vector>

namespace gr::arraysync
{

/// Who owns which carrier of an OFDMA symbol.
///
/// A subchannel holds the bins with one remainder modulo `period`, which divides `fft_len`. A slot
/// is a bin of a listed subchannel; slots go subchannel by subchannel. If `period` is below
/// `fft_len`, each user has one subchannel.
struct CarrierComb {
    size_t fft_len, period;
    std::vector<size_t> subchannels; ///< distinct remainders, user after user
    std::vector<size_t> firsts;      ///< where each user's subchannels begin, and then their count
    std::vector<bool> used;          ///< for each slot: false on a guard carrier

    size_t users() const { return firsts.size() - 1; }
    size_t teeth() const { return fft_len / period; }
    size_t slots() const { return used.size(); }
    size_t first_slot(size_t user) const { return firsts[user] * teeth(); }
};

/// One frame's symbols without their prefixes, and the offsets at which to receive them.
struct OffsetBodies {
    const cf32* samples; ///< (fft_len, symbols, antennas), of about unit power
    size_t symbols, antennas;
    const double* cfo; ///< (users), in subcarrier spacings; NaN leaves a user out
};

} // namespace gr::arraysync
