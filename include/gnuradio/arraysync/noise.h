#pragma once

#include <gnuradio/arraysync/types.h>

#include <cstdint>

namespace gr::arraysync
{

/// Adds white circular Gaussian noise of mean `power` to `count` samples.
///
/// Sample i gets entry `first` + i of the endless sequence that `key` names, so a stream gets the
/// same noise however it is cut. Keys should be random 64-bit numbers.
void add_noise(cf32* samples, size_t count, float power, std::uint64_t key, std::uint64_t first);

} // namespace gr::arraysync
