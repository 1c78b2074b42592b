#include <gnuradio/arraysync/phase_tracking.h>

#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "phase_tracking.cc"
#include <hwy/foreach_target.h>

#include "simd.h"

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

/// A Kalman filter of a value that moves at a nearly constant rate.
struct Ramp {
    double value = 0, rate = 0, value_variance = 0, covariance = 0, rate_variance = 0;

    void predict(double steps, double noise)
    {
        value += steps * rate;
        value_variance += steps * (2 * covariance + steps * rate_variance) + noise;
        covariance += steps * rate_variance;
    }

    /// Takes a measurement `error` away from the value, whose variance is 1 / `information`.
    void correct(double error, double information)
    {
        const double gain = information / (1 + information * value_variance);
        if (!(gain > 0) || !std::isfinite(error))
            return;
        value += gain * value_variance * error;
        rate += gain * covariance * error;
        rate_variance -= gain * covariance * covariance;
        covariance *= 1 - gain * value_variance;
        value_variance *= 1 - gain * value_variance;
    }
};

/// Each carrier's constants, padded with zeros to whole vectors.
struct Carriers {
    std::vector<float> snr, slope; // slope: phase for each sample of delay

    void fill(const float* ratios, size_t count)
    {
        snr.assign(count + lanes, 0);
        slope.assign(count + lanes, 0);
        for (size_t k = 0; k < count; ++k) {
            snr[k] = ratios[k] > 0 ? ratios[k] : 0;
            slope[k] = float(-2 * M_PI * (double(k) / double(count) - (2 * k >= count)));
        }
    }
};

/// Weighted correlations of one symbol with its references.
struct Match {
    cf32 pilots, all;
    float pilot_power, power, slope_error, slope_power, slope_mean;
};

Vec nearest_level(Vec x, const PhaseTrackerSetup& setup)
{
    const Vec half = hn::Set(floats, 0.5f), limit = hn::Set(floats, 0.5f * float(setup.top));
    const Vec level = hn::Add(hn::Floor(hn::Mul(x, hn::Set(floats, 0.5f / setup.step))), half);
    return hn::Mul(hn::Min(hn::Max(level, hn::Neg(limit)), limit), hn::Set(floats, 2 * setup.step));
}

/// Removes `phase` and `delay` from one symbol, decides it, and measures what is left.
Match correct_symbol(const PhaseTrackerSetup& setup, const Carriers& carriers, const cf32* symbol,
                     double phase, double delay, cf32* corrected, cf32* decisions)
{
    const Vec zero = hn::Zero(floats);
    const Vec common = hn::Set(floats, float(std::remainder(phase, 2 * M_PI)));
    CVec pilots = zeros(), all = zeros();
    Vec pilot_power = zero, power = zero, slope_error = zero, slope_power = zero, slope_mean = zero;
    for (size_t k = 0; k < setup.carriers; k += lanes) {
        const size_t left = setup.carriers - k;
        const Vec snr = hn::LoadU(floats, &carriers.snr[k]);
        const Vec slope = hn::LoadU(floats, &carriers.slope[k]);
        const Vec angle = hn::Neg(hn::MulAdd(slope, hn::Set(floats, float(delay)), common));
        const auto used = hn::Gt(snr, zero);
        CVec x = mul(load(symbol + k, left), {hn::Cos(floats, angle), hn::Sin(floats, angle)});
        x = {hn::IfThenElseZero(used, x.re), hn::IfThenElseZero(used, x.im)};
        const CVec pilot = load(setup.pilots + k, left);
        const Vec known = power_add(pilot, zero);
        const auto is_pilot = hn::Gt(known, zero);
        const Vec re = nearest_level(x.re, setup);
        const Vec im = setup.real ? zero : nearest_level(x.im, setup);
        const CVec decided{hn::IfThenElseZero(used, hn::IfThenElse(is_pilot, pilot.re, re)),
                           hn::IfThenElseZero(used, hn::IfThenElse(is_pilot, pilot.im, im))};
        store(x, corrected + k, left);
        store(decided, decisions + k, left);
        const CVec weighted = mul(x, snr), product = conj_mul_add(decided, weighted, zeros());
        const Vec strength = hn::Mul(power_add(decided, zero), snr);
        pilots = conj_mul_add(pilot, weighted, pilots);
        pilot_power = hn::MulAdd(known, snr, pilot_power);
        all = add(all, product);
        power = hn::Add(power, strength);
        slope_error = hn::MulAdd(product.im, slope, slope_error);
        slope_mean = hn::MulAdd(strength, slope, slope_mean);
        slope_power = hn::MulAdd(hn::Mul(strength, slope), slope, slope_power);
    }
    return {total(pilots),      total(all),         total(pilot_power), total(power),
            total(slope_error), total(slope_power), total(slope_mean)};
}

} // namespace

void follow(const PhaseTrackerSetup& setup, cf32* symbols, size_t count, const float* snr,
            double rate_variance, cf32* decisions, double* phases, double* delays)
{
    thread_local Carriers carriers;
    thread_local std::vector<cf32> trial;
    carriers.fill(snr, setup.carriers);
    trial.resize(setup.carriers);
    const bool has_pilots = std::any_of(setup.pilots, setup.pilots + setup.carriers,
                                        [](cf32 pilot) { return pilot != cf32(); });
    Ramp phase, delay;
    phase.rate_variance = rate_variance;
    delay.rate_variance = setup.clock_error * setup.clock_error;
    for (size_t s = 0; s < count; ++s) {
        cf32* symbol = symbols + s * setup.carriers;
        cf32* decided = decisions + s * setup.carriers;
        const auto measure = [&](cf32* out) {
            return correct_symbol(setup, carriers, symbol, phase.value, delay.value, out, decided);
        };
        phase.predict(s ? 1 : setup.lead, setup.phase_noise);
        delay.predict(s ? 1 : setup.lead, 0.01 * setup.clock_error * setup.clock_error);
        if (has_pilots) {
            const Match match = measure(trial.data());
            phase.correct(std::arg(match.pilots), 2 * match.pilot_power);
        }
        const Match match = measure(trial.data());
        // Where the power lies off the band's centre, a common phase looks like a slope.
        const double centre = match.slope_mean / match.power;
        const double spread = match.slope_power - centre * match.slope_mean;
        const double before = delay.value;
        delay.correct((match.slope_error - centre * match.all.imag()) / spread, 2 * spread);
        phase.correct(std::arg(match.all) - centre * (delay.value - before), 2 * match.power);
        measure(symbol);
        phases[s] = phase.value;
        delays[s] = delay.value;
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(follow);

void track_phase(const PhaseTrackerSetup& setup, cf32* symbols, size_t count, const float* snr,
                 double rate_variance, cf32* decisions, double* phases, double* delays)
{
    HWY_DYNAMIC_DISPATCH(follow)
    (setup, symbols, count, snr, rate_variance, decisions, phases, delays);
}

} // namespace gr::arraysync
#endif
