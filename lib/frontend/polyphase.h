#pragma once

#include <gnuradio/arraysync/types.h>

#include <cstddef>
#include <cstdint>

namespace gr::arraysync
{

/// The places `(first + k · step) / denominator` of a resampler's outputs among its inputs.
/// Whole numbers keep them exact over a stream of any length.
struct OutputPlaces {
    uint64_t first, step, denominator;
};

/// A filter's length must be a multiple of this.
constexpr size_t polyphase_tap_step = 32;

/// out[k, m] = Σⱼ taps[p, j] · in[n + j, m], where output k's place is nearest n + p / `phases`.
///
/// `in` is (samples, channels) and must hold every row that is read. `taps` is (phases + 1, length)
/// and `out` is (count, channels). An output's rounding does not depend on its position.
void polyphase(const cf32* in, size_t channels, const float* taps, size_t phases, size_t length,
               OutputPlaces places, size_t count, cf32* out);

} // namespace gr::arraysync
