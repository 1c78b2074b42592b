#include <gnuradio/arraysync/condition.h>
#include <gnuradio/arraysync/delay_profile.h>

#include <numeric>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "frontend/delay_profile.cc"
#include <hwy/foreach_target.h>

#include "simd/lane_fft.h"
#include "simd/lane_windows.h"
#include "simd/phasor.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

// Rayleigh fading passes this multiple of the mean magnitude on one carrier in two thousand.
constexpr float tone_level = 3.2f;

/// Stages `length` snapshots, in the longest runs of neighbours that no lane's window breaks.
template <size_t Run = std::max<size_t>(lanes / 2, 1)>
void stage_windows(const cf32* const* starts, size_t antennas, size_t length, CVec* out)
{
    if constexpr (Run > 1)
        if (antennas % Run)
            return stage_windows<Run / 2>(starts, antennas, length, out);
    for (size_t n = 0; n < length; ++n)
        stage<Run>(starts, n * antennas, out + n);
}

/// Adds each lane of `powers` to the row of `profiles` that `rows` names, which ascend.
void add_lanes(const Vec* powers, size_t length, const size_t* rows, float* profiles)
{
    size_t d = 0;
    for (; d + lanes <= length; d += lanes) {
        Vec by_lane[lanes], sum = hn::Zero(floats);
#pragma GCC unroll 16
        for (size_t i = 0; i < lanes; ++i)
            by_lane[i] = powers[d + i];
        transpose(by_lane);
#pragma GCC unroll 16
        for (size_t i = 0; i < lanes; ++i) {
            sum = hn::Add(sum, by_lane[i]);
            if (i + 1 == lanes || rows[i + 1] != rows[i]) {
                float* const to = profiles + rows[i] * length + d;
                hn::StoreU(hn::Add(hn::LoadU(floats, to), sum), floats, to);
                sum = hn::Zero(floats);
            }
        }
    }
    for (; d < length; ++d) {
        float values[lanes];
        hn::StoreU(powers[d], floats, values);
        for (size_t i = 0; i < lanes; ++i)
            profiles[rows[i] * length + d] += values[i];
    }
}

} // namespace

// The lanes run through the antennas of one window after another.
void profile_windows(const cf32* samples, size_t antennas, const cf32* means, const float* gains,
                     const int64_t* positions, const float* cycles, size_t windows,
                     const cf32* weights, size_t length, float* profiles, float* energies)
{
    thread_local std::vector<float> memory, shares;
    CVec *const data = vectors_in(memory, 4 * length + 3), *const phasors = data + length + 1;
    CVec *const work = phasors + length + 1, *const spare = work + length + 1;
    Vec* const powers = reinterpret_cast<Vec*>(data);
    const LaneFft& fft = LaneFft::kept(length);
    shares.resize(length);
    float* const in_use = shares.data();
    size_t used = 0;
    for (size_t k = 0; k < length; ++k) {
        const bool sent = (weights[k].real() != 0) | (weights[k].imag() != 0);
        in_use[k] = sent, used += sent;
    }
    std::fill_n(profiles, windows * length, 0.f);
    std::fill_n(energies, windows, 0.f);

    float last_cycles[lanes] = {NAN};
    for (size_t window = 0, m = 0; window < windows;) {
        const cf32* starts[lanes];
        float lane_cycles[lanes], lane_values[lanes];
        size_t rows[lanes];
        cf32 lane_means[lanes];
        for (size_t i = 0; i < lanes; ++i) {
            rows[i] = std::min(window, windows - 1);
            starts[i] = samples + antennas * positions[rows[i]] + m;
            lane_cycles[i] = cycles[rows[i]];
            lane_values[i] = window < windows ? gains[m] : 0;
            lane_means[i] = means[m];
            if (++m == antennas)
                m = 0, ++window;
        }
        stage_windows(starts, antennas, length, data);
        if (!std::equal(lane_cycles, lane_cycles + lanes, last_cycles)) {
            std::copy_n(lane_cycles, lanes, last_cycles);
            fill_lane_phasors(lane_cycles, length, phasors);
        }
        const CVec mean = load(lane_means);
        const Vec gain = hn::LoadU(floats, lane_values);
        Vec energy = hn::Zero(floats), usual = energy;
        const auto levelled = [&](size_t n) {
            const CVec value = mul(sub(staged(data + n), mean), gain);
            const Vec power = hn::MulAdd(value.re, value.re, hn::Mul(value.im, value.im));
            const auto finite = hn::Lt(power, hn::Set(floats, 1e24f));
            energy = hn::Add(energy, hn::IfThenElseZero(finite, power));
            return keep_if(finite, mul(value, phasors[n]));
        };
        if (used) {
            fft.stream(levelled, work, spare, [&](size_t k, CVec bin) {
                usual = hn::MulAdd(size_of(bin), hn::Set(floats, in_use[k]), usual);
                data[k] = bin;
            });
            usual = hn::Mul(usual, hn::Set(floats, 1 / float(used)));
            const Vec limit = hn::Mul(usual, hn::Set(floats, tone_level));
            const Vec scale = hn::Set(floats, 1 / float(length) / float(length));
            // With real and imaginary parts exchanged, a forward transform is an inverse one.
            fft.stream(
                [&](size_t k) {
                    CVec bin = data[k];
                    const Vec size = size_of(bin);
                    if (const auto loud = hn::Gt(size, limit); !hn::AllFalse(floats, loud))
                        bin = mul(bin,
                                  hn::IfThenElse(loud, hn::Div(usual, size), hn::Set(floats, 1)));
                    bin = mul(bin, splat(weights[k]));
                    return CVec{bin.im, bin.re};
                },
                work, spare,
                [&](size_t d, CVec path) { powers[d] = hn::Mul(power_of(path), scale); });
            add_lanes(powers, length, rows, profiles);
        } else {
            for (size_t n = 0; n < length; ++n)
                levelled(n);
        }
        hn::StoreU(energy, floats, lane_values);
        for (size_t i = 0; i < lanes; ++i)
            energies[rows[i]] += lane_values[i];
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(profile_windows);

void level_antennas(const cf32* samples, size_t count, size_t antennas, cf32* means, float* gains)
{
    thread_local std::vector<std::complex<double>> mean;
    thread_local std::vector<double> variance, live;
    mean.resize(antennas), variance.resize(antennas), live.clear();
    antenna_moments(samples, count, antennas, mean.data(), variance.data());
    if (!std::isfinite(std::accumulate(variance.begin(), variance.end(), 0.0))) {
        std::vector<cf32> finite(samples, samples + count * antennas);
        for (cf32& value : finite)
            if (!std::isfinite(value.real()) || !std::isfinite(value.imag()))
                value = 0;
        antenna_moments(finite.data(), count, antennas, mean.data(), variance.data());
    }
    for (size_t m = 0; m < antennas; ++m) {
        variance[m] -= std::norm(mean[m]);
        if (variance[m] > 1e-72)
            live.push_back(variance[m]);
        else
            mean[m] = variance[m] = 0;
    }
    std::nth_element(live.begin(), live.begin() + live.size() / 2, live.end());
    for (size_t m = 0; m < antennas; ++m) {
        means[m] = cf32(mean[m]);
        gains[m] = 0;
        if (variance[m] > 0)
            gains[m] = float(1 / std::sqrt(std::max(variance[m], live[live.size() / 2])));
    }
}

void delay_profiles(const cf32* samples, size_t antennas, const cf32* means, const float* gains,
                    const int64_t* positions, const float* cycles, size_t windows,
                    const cf32* weights, size_t length, float* profiles, float* energies)
{
    HWY_DYNAMIC_DISPATCH(profile_windows)
    (samples, antennas, means, gains, positions, cycles, windows, weights, length, profiles,
     energies);
}

} // namespace gr::arraysync
#endif
