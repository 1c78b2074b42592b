#pragma once

#include <gnuradio/arraysync/types.h>

#include <vector>

namespace gr::arraysync
{

/// Antennas at whole, ascending multiples of `spacing` wavelengths along a line.
struct SparseLine {
    std::vector<size_t> positions;
    double spacing;
};

/// The `cosines` of `count` directions, fewer than the antennas, by root-MUSIC.
///
/// The last `count` columns of `vectors` (antennas, antennas) span the signal space. The roots
/// nearest the unit circle are taken, where one outside the visible directions counts as further
/// away. Aberth's method finds them, in time that grows with the square of the line's length.
void root_music(const SparseLine& line, const cf32* vectors, size_t count, double* cosines);

/// The part of the trace of `covariance` (antennas, antennas) that waves from `cosines` explain.
[[deprecated("the package no longer uses it")]]
double power_from(const SparseLine& line, const cf32* covariance, const double* cosines,
                  size_t count);

} // namespace gr::arraysync
