#pragma once

#include <gnuradio/arraysync/carrier_comb.h>

namespace gr::arraysync
{

/// Statistics from symbol to symbol of carriers whose data are unknown. `values` is
/// (symbols, slots), and guard carriers count as zero.
///
/// `moments` (2, slots) are each carrier's means of |x|² and of |x|⁴. `periodograms`
/// (users, length) are summed over each user's carriers, with `length` ≥ `symbols`. They are those
/// of x², or with `fourth_power` of x⁴/|x|²: weighting by power, not by its square, keeps a few
/// strong carriers from deciding alone.
void measure_tones(const CarrierComb& comb, const cf32* values, size_t symbols, bool fourth_power,
                   size_t length, float* moments, float* periodograms);

} // namespace gr::arraysync
