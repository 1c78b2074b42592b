#include <gnuradio/arraysync/condition.h>
#include <gnuradio/arraysync/delay_profile.h>

#include <numeric>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "delay_profile.cc"
#include <hwy/foreach_target.h>

#include "lane_fft.h"
#include "lane_windows.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

// Rayleigh fading passes this multiple of the mean magnitude on one carrier in two thousand.
constexpr float tone_level = 3.2f;

/// out = spectrum · weights · scale, with tones brought down. `out` may be `spectrum`.
void weigh(const CVec* spectrum, const cf32* weights, size_t length, float scale, CVec* out)
{
    Vec mean = hn::Zero(floats);
    float used = 0;
    for (size_t k = 0; k < length; ++k)
        if (weights[k] != cf32()) {
            mean = hn::Add(mean, size_of(spectrum[k]));
            ++used;
        }
    mean = hn::Mul(mean, hn::Set(floats, 1 / used));
    const Vec limit = hn::Mul(mean, hn::Set(floats, tone_level));
    for (size_t k = 0; k < length; ++k) {
        CVec value = spectrum[k];
        const Vec size = size_of(value);
        if (const auto loud = hn::Gt(size, limit); !hn::AllFalse(floats, loud))
            value = mul(value, hn::IfThenElse(loud, hn::Div(mean, size), hn::Set(floats, 1)));
        out[k] = mul(value, splat(weights[k] * scale));
    }
}

} // namespace

// The lanes run through the antennas of one window after another.
void profile_windows(const cf32* samples, size_t antennas, const cf32* means, const float* gains,
                     const int64_t* positions, const float* cycles, size_t windows,
                     const cf32* weights, size_t length, float* profiles, float* energies)
{
    thread_local std::vector<float> memory;
    CVec* const data = vectors_in(memory, 2 * length + 1);
    CVec* const spare = data + length + 1;
    const LaneFft fft(length);
    const bool known = std::any_of(weights, weights + length, [](cf32 w) { return w != cf32(); });
    std::fill_n(profiles, windows * length, 0.f);
    std::fill_n(energies, windows, 0.f);

    const size_t columns = windows * antennas;
    for (size_t first = 0; first < columns; first += lanes) {
        const cf32* starts[lanes];
        float lane_cycles[lanes], lane_gains[lanes], lane_windows[lanes];
        cf32 lane_means[lanes];
        size_t window = first / antennas, m = first % antennas;
        for (size_t i = 0; i < lanes; ++i) {
            starts[i] = samples + antennas * positions[window] + m;
            lane_cycles[i] = cycles[window];
            lane_gains[i] = first + i < columns ? gains[m] : 0;
            lane_means[i] = means[m];
            lane_windows[i] = float(window);
            if (first + i + 1 < columns && ++m == antennas)
                m = 0, ++window;
        }
        for (size_t n = 0; n < length; ++n)
            stage(starts, n * antennas, spare + n);
        const CVec mean = load(lane_means);
        const Vec gain = hn::LoadU(floats, lane_gains), largest = hn::Set(floats, 1e12f);
        fill_lane_phasors(lane_cycles, length, data);
        Vec energy = hn::Zero(floats);
        for (size_t n = 0; n < length; ++n) {
            CVec value = mul(sub(staged(spare + n), mean), gain);
            value = keep_if(hn::Lt(size_of(value), largest), value);
            energy = power_add(value, energy);
            data[n] = mul(value, data[n]);
        }
        const CVec* paths = nullptr;
        if (known) {
            weigh(fft(data, spare), weights, length, 1.f / float(length), data);
            paths = fft(data, spare);
        }
        for (size_t w = first / antennas; w <= window; ++w) {
            const auto own = hn::Eq(hn::LoadU(floats, lane_windows), hn::Set(floats, float(w)));
            energies[w] += total(hn::IfThenElseZero(own, energy));
            for (size_t d = 0; paths && d < length; ++d) {
                const Vec power = power_add(paths[d ? length - d : 0], hn::Zero(floats));
                profiles[w * length + d] += total(hn::IfThenElseZero(own, power));
            }
        }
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
    std::vector<std::complex<double>> mean(antennas);
    std::vector<double> variance(antennas), live;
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
    std::sort(live.begin(), live.end());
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
