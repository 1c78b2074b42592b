#include <gnuradio/arraysync/beamformer.h>
#include <gnuradio/arraysync/compensator.h>
#include <gnuradio/arraysync/fading.h>

#include <algorithm>
#include <cmath>
#include <vector>

namespace gr::arraysync
{
namespace
{

using Phasors = std::vector<std::complex<double>>;

Phasors phasors_of(const double* cycles, size_t count)
{
    Phasors phasors(count);
    for (size_t i = 0; i < count; ++i)
        phasors[i] = {std::cos(2 * M_PI * cycles[i]), std::sin(2 * M_PI * cycles[i])};
    return phasors;
}

// The weights from rays to antennas. A plane wave is an oscillator along the array.
BeamformingMatrix array_response(const RayField& field, const cf32* antenna_gains, size_t antennas)
{
    const size_t count = field.taps * field.rays;
    thread_local std::vector<cf32> response;
    response.resize(antennas * count);
    for (size_t m = 0; m < antennas; ++m)
        std::fill_n(response.data() + m * count, count, antenna_gains[m]);
    Phasors phasors(count, 1.0);
    mix_branches(response.data(), antennas, count, phasors.data(),
                 phasors_of(field.wavenumbers, count).data(), response.data());
    return {response.data(), antennas, count};
}

} // namespace

void sum_rays(const cf32* sent, size_t samples, const RayField& field, const cf32* antenna_gains,
              size_t antennas, cf32* out)
{
    constexpr size_t block = 48;
    const size_t count = field.taps * field.rays;
    const BeamformingMatrix response = array_response(field, antenna_gains, antennas);
    const Phasors steps = phasors_of(field.frequencies, count);
    Phasors phasors(field.gains, field.gains + count);
    thread_local std::vector<cf32> waves;
    waves.resize(block * count);
    for (size_t first = 0; first < samples; first += block) {
        const size_t length = std::min(block, samples - first);
        cf32* wave = waves.data();
        for (size_t n = first; n < first + length; ++n)
            for (size_t tap = 0; tap < field.taps; ++tap)
                wave = std::fill_n(wave, field.rays, sent[n + field.taps - 1 - tap]);
        mix_branches(waves.data(), length, count, phasors.data(), steps.data(), waves.data());
        response.apply(waves.data(), length, out + first * antennas);
    }
}

} // namespace gr::arraysync
