#pragma once

#include <gnuradio/arraysync/types.h>

#include <vector>

namespace gr::arraysync
{

/// Beams of a uniform linear array, towards any directions.
///
/// Seen from the array's centre, a beam weighs the sums of opposite antennas by cosines and their
/// differences by sines. That halves the work of a complex matrix, and beams that mirror each other
/// about broadside halve it again.
class BeamBank
{
  public:
    /// `wavenumbers` has each beam's cycles from one antenna to the next: spacing · cos θ.
    BeamBank(const double* wavenumbers, size_t beams, size_t antennas);

    /// out[n, b] = Σ_m in[n, m] · exp(-j2π · wavenumbers[b] · m) / antennas.
    ///
    /// `in` is (samples, antennas) and `out` (samples, beams). A snapshot's result does not depend
    /// on its neighbours or on its place in the buffer.
    void apply(const cf32* in, size_t samples, cf32* out) const;

    size_t beams() const { return d_tables.slots.size(); }
    size_t antennas() const { return d_tables.antennas; }

    /// One number for each of a group of directions, which are wavenumbers without their sign.
    struct alignas(64) Row {
        static constexpr size_t length = 32;
        float values[length];
    };

    struct Tables {
        size_t antennas, pairs, directions;
        std::vector<Row> cosines, sines; ///< (groups, pairs of antennas)
        std::vector<cf32> turns;         ///< each direction's phase from the centre to antenna 0
        std::vector<size_t> slots; ///< a beam's direction, past the last of `turns` if mirrored
    };

  private:
    Tables d_tables;
};

} // namespace gr::arraysync
