#pragma once

#include <gnuradio/arraysync/carrier_comb.h>

namespace gr::arraysync
{

/// Takes `symbols` runs of `length` snapshots, `step` apart, from `samples` (snapshots, antennas)
/// into `bodies` (length, symbols, antennas). The two may overlap. `energies` (antennas) are those
/// of the bodies.
void gather_bodies(const cf32* samples, size_t symbols, size_t step, size_t length, size_t antennas,
                   cf32* bodies, float* energies);

/// Fills a grid (users, symbols, fft_len) from `values` (symbols, slots).
///
/// Each bin gets its slot's value, or else zero, times the user's `factors` (users, fft_len) and
/// `turns` (users, symbols).
void place_carriers(const CarrierComb& comb, const cf32* values, size_t symbols,
                    const cf32* factors, const cf32* turns, cf32* grid);

} // namespace gr::arraysync
