#pragma once

#include <gnuradio/arraysync/types.h>

#include <cstdint>

namespace gr::arraysync
{

/// Copies the `count` bins that `carriers` lists from `grid` (symbols, fft_len) to `out` (symbols,
/// count). If any of them is NaN or infinite, all of `out` is zero instead, and the result false.
bool take_carriers(const cf32* grid, size_t symbols, size_t fft_len, const int64_t* carriers,
                   size_t count, cf32* out);

} // namespace gr::arraysync
