#include "check.h"

#include <gnuradio/arraysync/beamformer.h>

namespace
{

const Test beamformer("BeamformingMatrix", [] {
    const size_t samples = 300, antennas = 5, beams = 11, skipped = 7;
    const auto in = noise(samples * antennas), weights = noise(beams * antennas);
    const BeamformingMatrix matrix(weights.data(), beams, antennas);
    std::vector<cf32> out(samples * beams), later(out);
    matrix.apply(in.data(), samples, out.data());
    matrix.apply(&in[skipped * antennas], samples - skipped, &later[skipped * beams]);
    matrix.apply(nullptr, 0, nullptr);
    for (size_t at = skipped * beams; at < out.size(); ++at) {
        cf64 sum = 0;
        for (size_t m = 0; m < antennas; ++m)
            sum += weights[at % beams * antennas + m] * in[at / beams * antennas + m];
        expect_near(out[at], sum);
        expect_near(later[at], out[at], 0);
    }
});

} // namespace
