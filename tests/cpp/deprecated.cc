#include "check.h"

#include <gnuradio/arraysync/beamformer.h>
#include <gnuradio/arraysync/channel_filter.h>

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

const Test channel_filter("filter_channels", [] {
    const size_t samples = 300, channels = 3;
    const auto in = noise(samples * channels), weights = noise(channels);
    const std::ptrdiff_t first[] = {0, -2, 5};
    const float taps[] = {1, 0, 0.5f, 0.25f, 0, -1};
    std::vector<cf32> out(in.size());
    filter_channels(in.data(), samples, channels, first, taps, 2, weights.data(), samples,
                    out.data());
    for (size_t at = 0; at < out.size(); ++at) {
        const size_t m = at % channels;
        cf32 sum = 0;
        for (size_t k = 0; k < 2; ++k)
            if (const size_t row = at / channels + first[m] + k; row < samples)
                sum += taps[2 * m + k] * in[row * channels + m];
        expect_near(out[at], weights[m] * sum);
    }
});

} // namespace
