#include <gnuradio/arraysync/beamformer.h>

#include <gnuradio/arraysync/matrix_product.h>

namespace gr::arraysync
{

// The lines hold the matrix (antennas, beams) without gaps.
BeamformingMatrix::BeamformingMatrix(const cf32* weights, size_t beams, size_t antennas)
    : d_beams(beams), d_antennas(antennas), d_lines(beams * antennas / Line::beams + 1)
{
    for (size_t i = 0; i < beams * antennas; ++i)
        d_lines[i / Line::beams].weights[i % Line::beams] =
            weights[i % beams * antennas + i / beams];
}

void BeamformingMatrix::apply(const cf32* in, size_t samples, cf32* out) const
{
    const auto* weights = reinterpret_cast<const cf32*>(d_lines.data());
    multiply_matrices({in, samples, d_antennas}, {weights, d_antennas, d_beams}, out);
}

} // namespace gr::arraysync
