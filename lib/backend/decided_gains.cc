#include <gnuradio/arraysync/decided_gains.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "backend/decided_gains.cc"
#include <hwy/foreach_target.h>

#include "simd/lane_array.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

/// `out` = `in` / `divisors` in one vector of columns of (count, carriers); zero for a zero
/// divisor.
void divide_columns(const cf32* in, size_t count, size_t carriers, size_t first, CVec divisors,
                    cf32* out)
{
    const CVec factors = mul(divisors, reciprocal(power_of(divisors)));
    for (size_t at = first; at < count * carriers; at += carriers)
        store(conj_mul(factors, load(in + at, carriers - first)), out + at, carriers - first);
}

} // namespace

void equalise_twice(const PhaseTrackerSetup& setup, const cf32* values, size_t count,
                    const cf32* gains, const float* noise, size_t training, double rate_variance,
                    cf32* symbols)
{
    constexpr int passes = 2;
    thread_local LaneArray own_gains;
    thread_local RealArray snr;
    thread_local Buffer decisions;
    thread_local std::vector<double> phases, delays;
    const size_t carriers = setup.carriers, vectors = vectors_for(carriers);
    own_gains.resize(vectors), snr.clear(carriers), decisions.resize(count * carriers);
    phases.resize(count), delays.resize(count);
    for (size_t v = 0; v < vectors; ++v)
        own_gains[v] = load(gains + v * lanes, carriers - v * lanes);
    for (int pass = 1; pass <= passes; ++pass) {
        for (size_t v = 0, first = 0; v < vectors; ++v, first += lanes) {
            divide_columns(values, count, carriers, first, own_gains[v], symbols);
            const Vec own_noise = load_first(noise + first, carriers - first);
            snr.set_vector(v, hn::Mul(power_of(own_gains[v]), reciprocal(own_noise)));
        }
        track_phase(setup, symbols, count, &snr[0], rate_variance, decisions.data(), phases.data(),
                    delays.data());
        for (size_t v = 0, first = 0; v < vectors; ++v, first += lanes) {
            CVec match = splat(float(training));
            Vec power = match.re;
            for (size_t at = first; at < count * carriers; at += carriers) {
                const CVec decided = load(decisions.data() + at, carriers - first);
                match = conj_mul_add(decided, load(symbols + at, carriers - first), match);
                power = power_add(decided, power);
            }
            const CVec correction = mul(match, reciprocal(power));
            own_gains[v] = mul(own_gains[v], correction);
            if (pass == passes)
                divide_columns(symbols, count, carriers, first, correction, symbols);
        }
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(equalise_twice);

void equalise_by_decisions(const PhaseTrackerSetup& setup, const cf32* values, size_t count,
                           const cf32* gains, const float* noise, size_t training,
                           double rate_variance, cf32* symbols)
{
    HWY_DYNAMIC_DISPATCH(equalise_twice)
    (setup, values, count, gains, noise, training, rate_variance, symbols);
}

} // namespace gr::arraysync
#endif
