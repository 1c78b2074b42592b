#include <gnuradio/arraysync/beamformer.h>
#include <gnuradio/arraysync/compensator.h>
#include <gnuradio/arraysync/fading.h>

#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "fading.cc"
#include <hwy/foreach_target.h>

#include "simd.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

// A tap's gain is known at evenly spaced knots. Six of them give its value between the middle two.
constexpr size_t knots_used = 6, knots_before = 2;

// Filters `samples` samples that lie between the same two knots. `gains` is (taps, knots, antennas)
// from the first knot used, may be read a vector past its end, and has `tap_stride` to a tap.
void filter_between_knots(const cf32* sent, size_t samples, size_t taps, const cf32* gains,
                          size_t tap_stride, size_t antennas, const float* weights, cf32* out)
{
    // Antennas stay interleaved, so that eight fill the widest vector.
    constexpr size_t width = std::max<size_t>(lanes, 2);
    for (size_t n = 0; n < samples; ++n, weights += knots_used) {
        Vec shares[knots_used];
        for (size_t k = 0; k < knots_used; ++k)
            shares[k] = hn::Set(floats, weights[k]);
        for (size_t first = 0; first < 2 * antennas; first += width) {
            alignas(64) float by_real[width], by_imag[width], joined[width];
            for (size_t v = 0; v < width; v += lanes) {
                CVec sum = zeros();
                for (size_t tap = 0; tap < taps; ++tap) {
                    const float* knot =
                        reinterpret_cast<const float*>(gains + tap * tap_stride) + first + v;
                    Vec gain = hn::Mul(shares[0], hn::LoadU(floats, knot));
                    for (size_t k = 1; k < knots_used; ++k)
                        gain =
                            hn::MulAdd(shares[k], hn::LoadU(floats, knot + 2 * k * antennas), gain);
                    const CVec x = splat(sent[n + taps - 1 - tap]);
                    sum = {hn::MulAdd(x.re, gain, sum.re), hn::MulAdd(x.im, gain, sum.im)};
                }
                hn::Store(sum.re, floats, by_real + v);
                hn::Store(sum.im, floats, by_imag + v);
            }
#pragma GCC unroll 1
            for (size_t i = 0; i < width; i += 2) {
                joined[i] = by_real[i] - by_imag[i + 1];
                joined[i + 1] = by_real[i + 1] + by_imag[i];
            }
            float* results = reinterpret_cast<float*>(out + n * antennas) + first;
            if (first + width <= 2 * antennas)
                std::copy_n(joined, width, results);
            else
                std::copy_n(joined, 2 * antennas - first, results);
        }
    }
}

} // namespace
} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{
namespace
{

using HWY_NAMESPACE::knots_before;
using HWY_NAMESPACE::knots_used;
using Phasors = std::vector<std::complex<double>>;

Phasors phasors_of(const double* cycles, size_t count, double scale)
{
    Phasors phasors(count);
    for (size_t i = 0; i < count; ++i) {
        const double angle = 2 * M_PI * scale * cycles[i];
        phasors[i] = {std::cos(angle), std::sin(angle)};
    }
    return phasors;
}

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

// One tap's gain on each antenna, knot after knot.
class TapGains
{
  public:
    TapGains(const RayField& field, size_t tap, size_t spacing, const cf32* antenna_gains,
             size_t antennas)
        : d_response(
              response(field.wavenumbers + tap * field.rays, field.rays, antenna_gains, antennas)),
          d_steps(phasors_of(field.frequencies + tap * field.rays, field.rays, double(spacing))),
          d_phasors(field.gains + tap * field.rays, field.gains + (tap + 1) * field.rays)
    {
        for (size_t ray = 0; ray < field.rays; ++ray)
            for (size_t k = 0; k < knots_before; ++k)
                d_phasors[ray] *= std::conj(d_steps[ray]);
    }

    void next(size_t knots, cf32* out)
    {
        const size_t rays = d_steps.size();
        std::vector<cf32> waves(knots * rays, 1.0f);
        mix_branches(waves.data(), knots, rays, d_phasors.data(), d_steps.data(), waves.data());
        d_response.apply(waves.data(), knots, out);
    }

  private:
    // A plane wave is an oscillator along the array.
    static BeamformingMatrix response(const double* wavenumbers, size_t rays,
                                      const cf32* antenna_gains, size_t antennas)
    {
        std::vector<cf32> weights(antennas * rays);
        for (size_t m = 0; m < antennas; ++m)
            std::fill_n(weights.data() + m * rays, rays, antenna_gains[m]);
        mix_branches(weights.data(), antennas, rays, Phasors(rays, 1.0).data(),
                     phasors_of(wavenumbers, rays, 1).data(), weights.data());
        return {weights.data(), antennas, rays};
    }

    BeamformingMatrix d_response;
    Phasors d_steps, d_phasors;
};

} // namespace

HWY_EXPORT(filter_between_knots);

void sum_rays(const cf32* sent, size_t samples, const RayField& field, const cf32* antenna_gains,
              size_t antennas, cf32* out)
{
    constexpr size_t shared = knots_used - 1, batch = 64;
    const size_t spacing = knot_spacing(field), stride = (shared + batch) * antennas;
    const std::vector<float> weights = knot_weights(spacing);
    std::vector<TapGains> taps;
    for (size_t tap = 0; tap < field.taps; ++tap)
        taps.emplace_back(field, tap, spacing, antenna_gains, antennas);
    thread_local std::vector<BeamformingMatrix::Line> aligned;
    aligned.resize(field.taps * stride / BeamformingMatrix::Line::beams + 2);
    cf32* gains = reinterpret_cast<cf32*>(aligned.data());
    for (size_t first = 0; first < samples;) {
        const size_t intervals = std::min(batch, (samples - first + spacing - 1) / spacing);
        const size_t kept = first ? shared : 0;
        for (size_t tap = 0; tap < field.taps; ++tap) {
            cf32* knots = gains + tap * stride;
            std::copy_n(knots + batch * antennas, kept * antennas, knots);
            taps[tap].next(shared + intervals - kept, knots + kept * antennas);
        }
        for (size_t i = 0; i < intervals; ++i, first += spacing) {
            HWY_DYNAMIC_DISPATCH(filter_between_knots)
            (sent + first, std::min(spacing, samples - first), field.taps, gains + i * antennas,
             stride, antennas, weights.data(), out + first * antennas);
        }
    }
}

} // namespace gr::arraysync
#endif
