#include <gnuradio/arraysync/fading.h>

#include <gnuradio/arraysync/matrix_product.h>

#include "simd/aligned_vector.h"

#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel/fading.cc"
#include <hwy/foreach_target.h>

#include "simd/buffer.h"
#include "simd/phasor.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

// A tap's gain is known at evenly spaced knots. Six of them give its value between the middle two.
constexpr size_t knots_used = 6, knots_before = 2;

/// Stores at most `count` floats of `by_real` + j·`by_imag`, which hold `Size` floats each.
template <size_t Size>
HWY_INLINE void store_joined(const Vec* by_real, const Vec* by_imag, size_t count, float* out)
{
#if HWY_TARGET == HWY_SCALAR
    for (size_t i = 0; i < std::min(Size, count); i += 2) {
        out[i] = hn::GetLane(by_real[i]) - hn::GetLane(by_imag[i + 1]);
        out[i + 1] = hn::GetLane(by_real[i + 1]) + hn::GetLane(by_imag[i]);
    }
#else
    const Vec signs = hn::OddEven(hn::Set(floats, 1), hn::Set(floats, -1));
    for (size_t v = 0; v < Size / lanes && v * lanes < count; ++v)
        store_first(hn::MulAdd(hn::Reverse2(floats, by_imag[v]), signs, by_real[v]),
                    count - v * lanes, out + v * lanes);
#endif
}

// out[n, ray] = exp(j2π·cycles[ray]·(first + n·step))
void oscillate(const double* cycles, size_t rays, double first, double step, size_t steps,
               cf32* out)
{
    // Rounding builds up in the running phasors, so they are computed afresh this often.
    constexpr size_t run = 16;
    for (size_t ray = 0; ray < rays; ray += lanes) {
        double own[lanes] = {};
        std::copy_n(cycles + ray, std::min(lanes, rays - ray), own);
        const auto at = [&](double time) {
            return phasor_by_lane([&](size_t lane) { return own[lane] * time; });
        };
        const CVec turn = at(step);
        CVec now = zeros();
        for (size_t n = 0; n < steps; ++n) {
            now = n % run ? mul(now, turn) : at(first + double(n) * step);
            store(now, out + n * rays + ray, rays - ray);
        }
    }
}

// waves[m, ray] *= antenna_gains[m]·gains[ray]
void weigh_rays(const std::complex<double>* gains, size_t rays, const cf32* antenna_gains,
                size_t antennas, cf32* waves)
{
    for (size_t ray = 0; ray < rays; ray += lanes) {
        cf32 own[lanes] = {};
        std::copy_n(gains + ray, std::min(lanes, rays - ray), own);
        const CVec gain = load(own);
        for (size_t m = 0; m < antennas; ++m) {
            cf32* const part = waves + m * rays + ray;
            store(mul(load(part, rays - ray), mul(splat(antenna_gains[m]), gain)), part,
                  rays - ray);
        }
    }
}

// Antennas stay interleaved, so that eight fill the widest vector.
constexpr size_t width = std::max<size_t>(lanes, 2);

// `Samples` outputs on `count` floats of the antennas, from the gains at `knots`.
template <size_t Samples>
HWY_INLINE void filter_samples(const cf32* sent, size_t taps, const float* knots, size_t tap_stride,
                               size_t antennas, const float* weights, size_t count, float* out)
{
    Vec by_real[Samples][width / lanes], by_imag[Samples][width / lanes];
    for (size_t v = 0; v < width / lanes; ++v) {
        for (size_t n = 0; n < Samples; ++n)
            by_real[n][v] = by_imag[n][v] = hn::Zero(floats);
        for (size_t tap = 0; tap < taps; ++tap) {
            Vec known[knots_used];
#pragma GCC unroll 6
            for (size_t k = 0; k < knots_used; ++k)
                known[k] = hn::LoadU(floats, knots + 2 * (tap * tap_stride + k * antennas) + v);
#pragma GCC unroll 4
            for (size_t n = 0; n < Samples; ++n) {
                Vec gain = hn::Mul(hn::Set(floats, weights[n * knots_used]), known[0]);
#pragma GCC unroll 6
                for (size_t k = 1; k < knots_used; ++k)
                    gain = hn::MulAdd(hn::Set(floats, weights[n * knots_used + k]), known[k], gain);
                const CVec x = splat(sent[n + taps - 1 - tap]);
                by_real[n][v] = hn::MulAdd(x.re, gain, by_real[n][v]);
                by_imag[n][v] = hn::MulAdd(x.im, gain, by_imag[n][v]);
            }
        }
    }
#pragma GCC unroll 4
    for (size_t n = 0; n < Samples; ++n)
        store_joined<width>(by_real[n], by_imag[n], count, out + 2 * n * antennas);
}

// Filters `samples` samples that lie between the same two knots. `gains` is (taps, knots, antennas)
// from the first knot used, may be read a vector past its end, and has `tap_stride` to a tap.
void filter_between_knots(const cf32* sent, size_t samples, size_t taps, const cf32* gains,
                          size_t tap_stride, size_t antennas, const float* weights, cf32* out)
{
    constexpr size_t together = lanes >= 16 ? 3 : 2;
    for (size_t n = 0; n < samples;) {
        const bool several = n + together <= samples;
        for (size_t first = 0; first < 2 * antennas; first += width) {
            const float* knots = parts(gains) + first;
            float* results = parts(out + n * antennas) + first;
            const size_t count = 2 * antennas - first;
            if (several)
                filter_samples<together>(sent + n, taps, knots, tap_stride, antennas,
                                         weights + n * knots_used, count, results);
            else
                filter_samples<1>(sent + n, taps, knots, tap_stride, antennas,
                                  weights + n * knots_used, count, results);
        }
        n += several ? together : 1;
    }
}

} // namespace
} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(filter_between_knots);
HWY_EXPORT(oscillate);
HWY_EXPORT(weigh_rays);

namespace
{

using HWY_NAMESPACE::knots_before;
using HWY_NAMESPACE::knots_used;

// Interpolation errs by at most 0.005 times the sixth power of the radians from knot to knot.
size_t knot_spacing(const RayField& field)
{
    constexpr double radians = 0.3, widest = 64;
    double fastest = radians / widest;
    for (size_t i = 0; i < field.taps * field.rays; ++i)
        fastest = std::max(fastest, 2 * M_PI * std::abs(field.frequencies[i]));
    return std::max<size_t>(1, size_t(radians / fastest));
}

// Lagrange's weights, (spacing, knots_used).
std::vector<float> knot_weights(size_t spacing)
{
    std::vector<float> weights;
    weights.reserve(spacing * knots_used);
    for (size_t n = 0; n < spacing; ++n) {
        const double place = double(knots_before) + double(n) / double(spacing);
        for (size_t k = 0; k < knots_used; ++k) {
            double weight = 1;
            for (size_t other = 0; other < knots_used; ++other)
                if (other != k)
                    weight *= (place - double(other)) / (double(k) - double(other));
            weights.push_back(float(weight));
        }
    }
    return weights;
}

// Each ray's gain on each antenna, as (taps, antennas, rays). A plane wave is an oscillator along
// the array.
void respond(const RayField& field, const cf32* antenna_gains, size_t antennas, cf32* out)
{
    const size_t rays = field.rays;
    for (size_t first = 0; first < field.taps * rays; first += rays, out += antennas * rays) {
        HWY_DYNAMIC_DISPATCH(oscillate)(field.wavenumbers + first, rays, 0, 1, antennas, out);
        HWY_DYNAMIC_DISPATCH(weigh_rays)(field.gains + first, rays, antenna_gains, antennas, out);
    }
}

} // namespace

void sum_rays(const cf32* sent, size_t samples, const RayField& field, const cf32* antenna_gains,
              size_t antennas, cf32* out)
{
    constexpr size_t shared = knots_used - 1, batch = 64, overread = 8;
    const size_t spacing = knot_spacing(field), stride = (shared + batch) * antennas;
    const size_t taps = field.taps, rays = field.rays;
    const std::vector<float> weights = knot_weights(spacing);
    thread_local AlignedVector<cf32> memory;
    const size_t size = taps * (stride + antennas * rays) + (shared + batch) * rays + overread;
    memory.resize(std::max(memory.size(), size));
    cf32 *const gains = memory.data(), *const responses = gains + taps * stride + overread;
    cf32* const waves = responses + taps * antennas * rays;
    respond(field, antenna_gains, antennas, responses);
    for (size_t first = 0; first < samples;) {
        const size_t intervals = std::min(batch, (samples - first + spacing - 1) / spacing);
        const size_t kept = first ? shared : 0, count = shared + intervals - kept;
        const double time = double(first) + (double(kept) - knots_before) * double(spacing);
        for (size_t tap = 0; tap < taps; ++tap) {
            cf32* const knots = gains + tap * stride;
            std::copy_n(knots + batch * antennas, kept * antennas, knots);
            HWY_DYNAMIC_DISPATCH(oscillate)
            (field.frequencies + tap * rays, rays, time, double(spacing), count, waves);
            const MatrixView response{responses + tap * antennas * rays, antennas, rays};
            multiply_matrices({waves, count, rays}, response.transposed(), knots + kept * antennas);
        }
        for (size_t i = 0; i < intervals; ++i, first += spacing) {
            HWY_DYNAMIC_DISPATCH(filter_between_knots)
            (sent + first, std::min(spacing, samples - first), taps, gains + i * antennas, stride,
             antennas, weights.data(), out + first * antennas);
        }
    }
}

} // namespace gr::arraysync
#endif
