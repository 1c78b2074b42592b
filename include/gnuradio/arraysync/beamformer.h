#pragma once

#include <gnuradio/arraysync/types.h>

#include <vector>

namespace gr::arraysync
{

/// Complex weights from antennas to beams, laid out once for many snapshots.
class BeamformingMatrix
{
  public:
    /// `weights` is (beams, antennas).
    [[deprecated("use multiply_matrices() of matrix_product.h, or BeamBank")]]
    BeamformingMatrix(const cf32* weights, size_t beams, size_t antennas);

    /// out[n, b] = Σ_m weights[b, m] · in[n, m], from (samples, antennas) to (samples, beams).
    ///
    /// A snapshot's result does not depend on its neighbours or on its place in the buffer.
    void apply(const cf32* in, size_t samples, cf32* out) const;

    size_t beams() const { return d_beams; }
    size_t antennas() const { return d_antennas; }

    /// One antenna's weights for as many beams as fill a cache line.
    struct alignas(64) Line {
        static constexpr size_t beams = 8;
        cf32 weights[beams];
    };

  private:
    size_t d_beams, d_antennas;
    std::vector<Line> d_lines; // (groups of beams, antennas)
};

} // namespace gr::arraysync
