#include "frontend/run_sums.h"
#include "linalg/orthonormalise.h"
#include "simd/aligned_vector.h"

#include <gnuradio/arraysync/condition.h>
#include <gnuradio/arraysync/matrix_product.h>
#include <gnuradio/arraysync/prefix_search.h>

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::arraysync
{
namespace
{

constexpr size_t group = prefix_group;
// Enough for the widest vector of snapshots.
constexpr size_t padding = 17 * group;

void centre(const cf32* samples, size_t count, size_t antennas, cf32* out)
{
    thread_local std::vector<std::complex<double>> means;
    thread_local std::vector<double> powers;
    thread_local std::vector<cf32> offsets;
    means.resize(antennas), powers.resize(antennas);
    antenna_moments(samples, count, antennas, means.data(), powers.data());
    const double power = std::accumulate(powers.begin(), powers.end(), 0.0) / double(antennas);
    if (!std::isfinite(power)) {
        std::replace_copy_if(
            samples, samples + count * antennas, out,
            [](cf32 x) { return !std::isfinite(x.real()) || !std::isfinite(x.imag()); }, cf32());
        return centre(out, count, antennas, out);
    }
    offsets.assign(means.begin(), means.end());
    const float gain = float(1 / std::sqrt(std::max(power, 1e-72)));
    shift_and_scale(samples, count, antennas, offsets.data(), gain, out);
}

/// Two steps of subspace iteration, from chirps, which no direction is orthogonal to.
void project(const MatrixView& samples, cf32* out)
{
    const size_t antennas = samples.columns;
    thread_local std::vector<cf32> basis;
    basis.resize(antennas * group);
    for (size_t m = 0; m < antennas; ++m) {
        const std::complex<double> step = std::polar(1.0, M_SQRT2 * double(m * m));
        std::complex<double> chirp = 1;
        for (size_t j = 0; j < group; ++j)
            basis[j * antennas + m] = cf32(chirp *= step);
    }
    const MatrixView directions = MatrixView{basis.data(), group, antennas}.transposed();
    for (int step = 0; step < 2; ++step) {
        multiply_matrices(samples, directions, out);
        multiply_matrices(MatrixView{out, samples.rows, group}.transposed(), samples.conjugated(),
                          basis.data());
        orthonormalise(basis.data(), group, antennas, 0);
    }
    multiply_matrices(samples, directions, out);
}

} // namespace

const cf32* main_directions(const cf32* samples, size_t count, size_t antennas)
{
    thread_local AlignedVector<cf32> kept, all;
    const size_t size = count * std::min(antennas, group);
    kept.resize(size + padding);
    std::fill_n(kept.begin() + size, padding, cf32());
    if (antennas <= group) {
        centre(samples, count, antennas, kept.data());
    } else {
        all.resize(count * antennas);
        centre(samples, count, antennas, all.data());
        project({all.data(), count, antennas}, kept.data());
    }
    return kept.data();
}

} // namespace gr::arraysync
