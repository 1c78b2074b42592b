// Finds the direction of a plane wave on eight antennas with the library's kernels.
//
//   cmake -B build -DCMAKE_PREFIX_PATH=PREFIX && cmake --build build && build/strongest_beam

#include <gnuradio/arraysync/beam_bank.h>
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

/// Cycles from one antenna to the next.
float wavenumber(float degrees)
{
    return spacing * std::cos(degrees * pi / 180);
}

} // namespace

int main()
{
    std::vector<cf32> snapshots;
    for (size_t n = 0; n < samples; ++n)
        for (size_t m = 0; m < antennas; ++m)
            snapshots.push_back(std::polar(1.0f, 0.1f * n + 2 * pi * m * wavenumber(true_degrees)));
    std::vector<double> wavenumbers;
    for (size_t degrees = 0; degrees < beams; ++degrees)
        wavenumbers.push_back(wavenumber(degrees));

    std::vector<cf32> beamformed(samples * beams);
    const BeamBank bank(wavenumbers.data(), beams, antennas);
    bank.apply(snapshots.data(), samples, beamformed.data());

    std::vector<std::complex<double>> mean(beams);
    std::vector<double> power(beams);
    antenna_moments(beamformed.data(), samples, beams, mean.data(), power.data());

    const auto strongest = std::max_element(power.begin(), power.end()) - power.begin();
    std::cout << "strongest beam: " << strongest << " degrees (" << instruction_set() << ")\n";
}
