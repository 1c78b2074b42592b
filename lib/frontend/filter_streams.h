#pragma once

#include <gnuradio/arraysync/types.h>

#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::arraysync
{

/// UHD's `sc16`.
struct ci16 {
    int16_t re, im;
};

/// `held` snapshots (held_rows, channels), followed by `samples` of each channel, `stride` apart.
/// A stride of as many as the channels means snapshots.
template <typename Sample>
struct Streams {
    const cf32* held;
    size_t held_rows;
    std::vector<const Sample*> channels;
    size_t samples, stride;
};

/// For each channel: the row of its first tap, `length` real taps, and a weight.
struct ChannelTaps {
    const std::ptrdiff_t* first;
    const float* taps;
    size_t length;
    const cf32* weights;
};

/// out[n, m] = weights[m] · Σₖ taps[m, k] · in[n + first[m] + k, m], for `count` snapshots.
///
/// It joins, converts and calibrates a radio's streams in one pass. `in` is zero beyond its ends.
/// An output's rounding does not depend on its position, so a stream gives the same result in
/// pieces of any size. False if some sample may not have been finite: it then spoils its
/// neighbours.
bool filter_streams(const Streams<cf32>& in, const ChannelTaps& filter, size_t count, cf32* out);
bool filter_streams(const Streams<ci16>& in, const ChannelTaps& filter, size_t count, cf32* out);

} // namespace gr::arraysync
