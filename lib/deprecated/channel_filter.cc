#include <gnuradio/arraysync/channel_filter.h>

#include "frontend/filter_streams.h"

namespace gr::arraysync
{

void filter_channels(const cf32* in, size_t samples, size_t channels, const std::ptrdiff_t* first,
                     const float* taps, size_t length, const cf32* weights, size_t count, cf32* out)
{
    // One channel at a time, so that a bad sample under a zero tap spoils nothing.
    std::vector<cf32> column(count);
    for (size_t m = 0; m < channels; ++m) {
        const Streams<cf32> stream{nullptr, 0, {in + m}, samples, channels};
        filter_streams(stream, {first + m, taps + m * length, length, weights + m}, count,
                       column.data());
        for (size_t n = 0; n < count; ++n)
            out[n * channels + m] = column[n];
    }
}

} // namespace gr::arraysync
