// The phasors that kernels derotate with. Include it after <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_PHASOR_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_PHASOR_H
#undef ARRAYSYNC_PHASOR_H
#else
#define ARRAYSYNC_PHASOR_H
#endif

#include "simd/simd.h"

#include <cmath>
#include <iterator>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// exp(j2π·turns), to single precision.
HWY_INLINE CVec phasor(Vec turns)
{
    // Taylor's series for half the angle, which is within ±π/2.
    const Vec x = hn::Mul(hn::Sub(turns, hn::Round(turns)), hn::Set(floats, float(M_PI)));
    const Vec square = hn::Mul(x, x);
    const auto series = [&](const auto& coefficients) {
        Vec sum = hn::Set(floats, coefficients[0]);
        for (size_t i = 1; i < std::size(coefficients); ++i)
            sum = hn::MulAdd(sum, square, hn::Set(floats, coefficients[i]));
        return sum;
    };
    constexpr float even[] = {
        1 / 479001600.f, -1 / 3628800.f, 1 / 40320.f, -1 / 720.f, 1 / 24.f, -0.5f, 1};
    constexpr float odd[] = {-1 / 39916800.f, 1 / 362880.f, -1 / 5040.f, 1 / 120.f, -1 / 6.f, 1};
    const CVec half{series(even), hn::Mul(series(odd), x)};
    return mul(half, half);
}

/// exp(j2π·turns(lane)) in each lane. Whole turns go in double precision, so there may be many.
template <typename Turns>
HWY_INLINE CVec phasor_by_lane(Turns turns)
{
    float fractions[lanes];
    for (size_t lane = 0; lane < lanes; ++lane) {
        const double value = turns(lane);
        fractions[lane] = float(value - std::nearbyint(value));
    }
    return phasor(hn::LoadU(floats, fractions));
}

/// out[n] = scale · exp(j2π·cycles·n) for n below `count`.
inline void fill_phasors(double cycles, double scale, size_t count, cf32* out)
{
    const std::complex<double> step(std::cos(2 * M_PI * cycles), std::sin(2 * M_PI * cycles));
    std::complex<double> phasor = scale;
    for (size_t n = 0; n < count; ++n, phasor *= step)
        out[n] = cf32(phasor);
}

/// out[n] = exp(-j2π·cycles·n) in each lane.
inline void fill_lane_phasors(const float* cycles, size_t count, CVec* out)
{
    cf32 steps[lanes];
    for (size_t i = 0; i < lanes; ++i)
        steps[i] = i && cycles[i] == cycles[i - 1] ? steps[i - 1]
                                                   : std::polar(1.f, float(-2 * M_PI) * cycles[i]);
    // Four recursions side by side hide each other's latency.
    const CVec one = load(steps), two = mul(one, one), four = mul(two, two);
    CVec phasors[4] = {splat(1), one, two, mul(one, two)};
    for (size_t n = 0; n < count; n += 4)
#pragma GCC unroll 4
        for (size_t i = 0; i < 4; ++i) {
            if (n + i < count)
                out[n + i] = phasors[i];
            phasors[i] = mul(phasors[i], four);
        }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
