// Finds the direction of a plane wave on eight antennas with the library's kernels.
//
//   cmake -B build -DCMAKE_PREFIX_PATH=PREFIX && cmake --build build && build/strongest_beam

#include <gnuradio/arraysync/beamformer.h>
#include <gnuradio/arraysync/condition.h>
#include <gnuradio/arraysync/instruction_set.h>

#include <algorithm>
#include <cmath>
#include <iostream>
#include <vector>

using namespace gr::arraysync;

namespace
{

constexpr size_t antennas = 8, samples = 256, beams = 181; // one beam a degree
constexpr float pi = 3.14159265f, spacing = 0.5f, true_degrees = 60;

cf32 steering(size_t antenna, float degrees)
{
    return std::polar(1.0f, 2 * pi * spacing * antenna * std::cos(degrees * pi / 180));
}

} // namespace

int main()
{
    std::vector<cf32> snapshots, weights;
    for (size_t n = 0; n < samples; ++n)
        for (size_t m = 0; m < antennas; ++m)
            snapshots.push_back(std::polar(1.0f, 0.1f * n) * steering(m, true_degrees));
    for (size_t degrees = 0; degrees < beams; ++degrees)
        for (size_t m = 0; m < antennas; ++m)
            weights.push_back(std::conj(steering(m, degrees)));

    std::vector<cf32> beamformed(samples * beams);
    const BeamformingMatrix matrix(weights.data(), beams, antennas);
    matrix.apply(snapshots.data(), samples, beamformed.data());

    std::vector<std::complex<double>> mean(beams);
    std::vector<double> power(beams);
    antenna_moments(beamformed.data(), samples, beams, mean.data(), power.data());

    const auto strongest = std::max_element(power.begin(), power.end()) - power.begin();
    std::cout << "strongest beam: " << strongest << " degrees (" << instruction_set() << ")\n";
}
