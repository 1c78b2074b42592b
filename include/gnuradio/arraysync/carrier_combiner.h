#pragma once

#include <gnuradio/arraysync/carrier_comb.h>

namespace gr::arraysync
{

/// Undoes all users' offsets, and combines the antennas along each carrier's signature.
///
/// `signatures` (slots, antennas) have unit norm. `values` is (symbols, slots), and `noise_gains`
/// (slots) is their noise over that on a sample. With null `loading`, the antennas are separated
/// one by one, by least squares. Otherwise it holds each slot's noise over its signal, and an
/// unbiased LMMSE filter takes all carriers and antennas together, in time cubic in the slots.
void combine_carriers(const CarrierComb& comb, const OffsetBodies& bodies, const cf32* signatures,
                      const float* loading, cf32* values, float* noise_gains);

} // namespace gr::arraysync
