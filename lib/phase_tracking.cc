#include <gnuradio/arraysync/phase_tracking.h>

#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "phase_tracking.cc"
#include <hwy/foreach_target.h>

#include "lane_fft.h"
#include "lane_windows.h"
#include "phasor.h"
#include "square_grid.h"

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

/// Weighted correlations of one symbol with its decisions.
struct Match {
    cf32 all;
    float power, slope_error, slope_power, slope_mean;
};

/// The carriers' constants and the symbol in hand, in whole vectors.
class Carriers
{
  public:
    Carriers(const PhaseTrackerSetup& setup, const float* snr)
        : count_(setup.carriers), vectors_((count_ + lanes - 1) / lanes),
          grid_{setup.step, setup.top, setup.real}
    {
        thread_local std::vector<float> memory;
        groups_ =
            reinterpret_cast<Group*>(vectors_in(memory, vectors_ * sizeof(Group) / sizeof(CVec)));
        for (size_t first = 0; first < count_; first += lanes) {
            float ratios[lanes] = {}, cycles[lanes] = {};
            for (size_t k = first; k < std::min(first + lanes, count_); ++k) {
                ratios[k - first] = snr[k] > 0 ? snr[k] : 0;
                cycles[k - first] = float(double(k) / double(count_) - (2 * k >= count_));
            }
            Group& group = groups_[first / lanes];
            group.snr = hn::LoadU(floats, ratios);
            group.cycles = hn::LoadU(floats, cycles);
            group.pilot = load(setup.pilots + first, count_ - first);
            pilot_power += total(hn::Mul(power_add(group.pilot, hn::Zero(floats)), group.snr));
        }
    }

    /// Takes `symbol` in hand, less `phase` and `delay`. Gives its correlation with the pilots.
    cf32 take(const cf32* symbol, double phase, double delay)
    {
        CVec sum = zeros();
        for (size_t v = 0; v < vectors_; ++v) {
            Group& group = groups_[v];
            group.held = corrected(symbol, v, phase, delay);
            sum = conj_mul_add(group.pilot, mul(group.held, group.snr), sum);
        }
        return total(sum);
    }

    /// Decides the symbol in hand, less a further `phase`, and measures what is left.
    Match measure(double phase) const
    {
        const CVec turn = phasor(hn::Set(floats, float(-phase / (2 * M_PI))));
        const Vec zero = hn::Zero(floats);
        CVec all = zeros();
        Vec power = zero, slope_error = zero, slope_power = zero, slope_mean = zero;
        for (const Group* group = groups_; group < groups_ + vectors_; ++group) {
            const CVec x = mul(group->held, turn), decided = decide(x, *group);
            const CVec product = conj_mul_add(decided, mul(x, group->snr), zeros());
            const Vec strength = hn::Mul(power_add(decided, zero), group->snr);
            const Vec slope = hn::Mul(group->cycles, hn::Set(floats, float(-2 * M_PI)));
            all = add(all, product);
            power = hn::Add(power, strength);
            slope_error = hn::MulAdd(product.im, slope, slope_error);
            slope_mean = hn::MulAdd(strength, slope, slope_mean);
            slope_power = hn::MulAdd(hn::Mul(strength, slope), slope, slope_power);
        }
        return {total(all), total(power), total(slope_error), total(slope_power),
                total(slope_mean)};
    }

    /// Removes `phase` and `delay` from `symbol`, and decides it.
    void finish(cf32* symbol, double phase, double delay, cf32* decisions) const
    {
        for (size_t v = 0, first = 0; v < vectors_; ++v, first += lanes) {
            const CVec x = corrected(symbol, v, phase, delay);
            store(x, symbol + first, count_ - first);
            store(decide(x, groups_[v]), decisions + first, count_ - first);
        }
    }

    float pilot_power = 0;

  private:
    struct Group {
        Vec snr, cycles; // cycles: for each sample of delay
        CVec pilot, held;
    };

    HWY_INLINE CVec corrected(const cf32* symbol, size_t v, double phase, double delay) const
    {
        const double turns = phase * (0.5 / M_PI);
        const CVec turn = phasor(hn::MulAdd(groups_[v].cycles, hn::Set(floats, float(delay)),
                                            hn::Set(floats, float(std::rint(turns) - turns))));
        const CVec x = load(symbol + v * lanes, count_ - v * lanes);
        return keep_if(hn::Gt(groups_[v].snr, hn::Zero(floats)), mul(x, turn));
    }

    HWY_INLINE CVec decide(CVec x, const Group& group) const
    {
        const auto is_pilot = hn::Gt(size_of(group.pilot), hn::Zero(floats));
        const CVec point = nearest_point(x, grid_);
        return keep_if(hn::Gt(group.snr, hn::Zero(floats)),
                       {hn::IfThenElse(is_pilot, group.pilot.re, point.re),
                        hn::IfThenElse(is_pilot, group.pilot.im, point.im)});
    }

    size_t count_, vectors_;
    SquareGrid grid_;
    Group* groups_;
};

/// As std::arg, but quicker at the small angles that a locked tracker sees.
double angle(cf32 value)
{
    if (!(std::abs(value.imag()) < 0.2f * value.real()))
        return std::arg(value);
    const float x = value.imag() / value.real(), square = x * x;
    return x * (1 + square * (-1 / 3.f + square * (1 / 5.f - square * (1 / 7.f))));
}

} // namespace

void follow(const PhaseTrackerSetup& setup, cf32* symbols, size_t count, const float* snr,
            double rate_variance, cf32* decisions, double* phases, double* delays)
{
    Carriers carriers(setup, snr);
    Ramp phase, delay;
    phase.rate_variance = rate_variance;
    delay.rate_variance = setup.clock_error * setup.clock_error;
    for (size_t s = 0; s < count; ++s) {
        cf32 *symbol = symbols + s * setup.carriers, *decided = decisions + s * setup.carriers;
        for (size_t k = 0; s + 1 < count && k < setup.carriers; k += 8) {
            __builtin_prefetch(symbol + setup.carriers + k);
            __builtin_prefetch(decided + setup.carriers + k);
        }
        phase.predict(s ? 1 : setup.lead, setup.phase_noise);
        delay.predict(s ? 1 : setup.lead, 0.01 * setup.clock_error * setup.clock_error);
        const double predicted = phase.value, before = delay.value;
        const cf32 pilots = carriers.take(symbol, phase.value, delay.value);
        if (carriers.pilot_power > 0)
            phase.correct(angle(pilots), 2 * carriers.pilot_power);
        const Match match = carriers.measure(phase.value - predicted);
        // Where the power lies off the band's centre, a common phase looks like a slope.
        const double centre = match.slope_mean / match.power;
        const double spread = match.slope_power - centre * match.slope_mean;
        delay.correct((match.slope_error - centre * match.all.imag()) / spread, 2 * spread);
        phase.correct(angle(match.all) - centre * (delay.value - before), 2 * match.power);
        carriers.finish(symbol, phase.value, delay.value, decided);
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
