#include <gnuradio/arraysync/phase_tracking.h>

#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "backend/phase_tracking.cc"
#include <hwy/foreach_target.h>

#include "backend/square_grid.h"
#include "simd/buffer.h"
#include "simd/lane_fft.h"
#include "simd/lane_windows.h"
#include "simd/phasor.h"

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

/// exp(j·radians), where none of them is beyond ±`bound`.
HWY_INLINE CVec rotation(Vec radians, double bound)
{
    if (!(bound < 0.4))
        return phasor(hn::Mul(radians, hn::Set(floats, float(0.5 / M_PI))));
    const Vec square = hn::Mul(radians, radians);
    const auto series = [&](float third, float second, float first) {
        const Vec high = hn::MulAdd(square, hn::Set(floats, third), hn::Set(floats, second));
        return hn::MulAdd(hn::MulAdd(high, square, hn::Set(floats, first)), square,
                          hn::Set(floats, 1));
    };
    return {series(-1 / 720.f, 1 / 24.f, -0.5f),
            hn::Mul(series(-1 / 5040.f, 1 / 120.f, -1 / 6.f), radians)};
}

/// `lanes` carriers' constants, and the symbol in hand on them.
struct Group {
    Vec snr, slope; // slope: the phase of each sample of delay
    CVec pilot, held;
};

/// All carriers of one frame.
class Carriers
{
  public:
    /// `groups` is room for the carriers in whole vectors.
    void begin(const PhaseTrackerSetup& setup, const float* snr, Group* groups)
    {
        count_ = setup.carriers, vectors_ = (count_ + lanes - 1) / lanes, groups_ = groups;
        grid_ = {setup.step, setup.top, setup.real};
        const Vec zero = hn::Zero(floats), length = hn::Set(floats, float(count_));
        Vec power = zero;
        for (size_t first = 0; first < count_; first += lanes, ++groups) {
            const Vec ratio = load_first(snr + first, count_ - first);
            const Vec bin = hn::Iota(floats, float(first));
            const Vec wrap = hn::IfThenElseZero(hn::Ge(hn::Add(bin, bin), length), length);
            groups->snr = hn::IfThenElseZero(hn::Gt(ratio, zero), ratio);
            groups->slope = hn::Mul(hn::Sub(bin, wrap), hn::Set(floats, float(-2 * M_PI / count_)));
            groups->pilot = load(setup.pilots + first, count_ - first);
            power = hn::MulAdd(power_add(groups->pilot, zero), groups->snr, power);
        }
        pilot_power = total(power);
    }

    /// Takes `symbol` in hand, less `phase` and `delay`. Gives its correlation with the pilots.
    cf32 take(const cf32* symbol, double phase, double delay)
    {
        const double turns = phase * (0.5 / M_PI);
        const Vec common = hn::Set(floats, float(std::rint(turns) - turns));
        const Vec tilt = hn::Set(floats, float(delay * (-0.5 / M_PI)));
        CVec sum = zeros();
        for (size_t v = 0; v < vectors_; ++v) {
            Group& group = groups_[v];
            const CVec x = load(symbol + v * lanes, count_ - v * lanes);
            group.held = keep_if(hn::Gt(group.snr, hn::Zero(floats)),
                                 mul(x, phasor(hn::MulAdd(group.slope, tilt, common))));
            sum = conj_mul_add(group.pilot, mul(group.held, group.snr), sum);
        }
        return total(sum);
    }

    /// Decides the symbol in hand, less a further `phase`, and measures what is left.
    Match measure(double phase) const
    {
        const CVec turn = rotation(hn::Set(floats, float(-phase)), std::abs(phase));
        const Vec zero = hn::Zero(floats);
        CVec all = zeros();
        Vec power = zero, slope_error = zero, slope_power = zero, slope_mean = zero;
        for (const Group* group = groups_; group < groups_ + vectors_; ++group) {
            const CVec x = mul(group->held, turn), decided = decide(x, *group);
            const CVec product = conj_mul_add(decided, mul(x, group->snr), zeros());
            const Vec strength = hn::Mul(power_add(decided, zero), group->snr);
            const Vec slope = group->slope;
            all = add(all, product);
            power = hn::Add(power, strength);
            slope_error = hn::MulAdd(product.im, slope, slope_error);
            slope_mean = hn::MulAdd(strength, slope, slope_mean);
            slope_power = hn::MulAdd(hn::Mul(strength, slope), slope, slope_power);
        }
        return {total(all), total(power), total(slope_error), total(slope_power),
                total(slope_mean)};
    }

    /// Writes the symbol in hand, less a further `phase` and `delay`, and any `decisions`.
    void finish(double phase, double delay, cf32* symbol, cf32* decisions) const
    {
        const double bound = std::abs(phase) + M_PI * std::abs(delay);
        const Vec common = hn::Set(floats, float(-phase)), tilt = hn::Set(floats, float(-delay));
        for (size_t v = 0, first = 0; v < vectors_; ++v, first += lanes) {
            const Group& group = groups_[v];
            const CVec x = mul(group.held, rotation(hn::MulAdd(group.slope, tilt, common), bound));
            store(x, symbol + first, count_ - first);
            if (decisions)
                store(decide(x, group), decisions + first, count_ - first);
        }
    }

    float pilot_power;

  private:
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

/// One frame's filters. Each of a symbol's steps waits for the last one's results.
struct Follower {
    Carriers carriers;
    Ramp phase, delay;
    double predicted_phase, predicted_delay;
    cf32 pilots;
    Match match;

    void predict(const PhaseTrackerSetup& setup, double steps, const cf32* symbol)
    {
        phase.predict(steps, setup.phase_noise);
        delay.predict(steps, 0.01 * setup.clock_error * setup.clock_error);
        predicted_phase = phase.value, predicted_delay = delay.value;
        pilots = carriers.take(symbol, phase.value, delay.value);
    }

    void follow_pilots()
    {
        if (carriers.pilot_power > 0)
            phase.correct(angle(pilots), 2 * carriers.pilot_power);
    }

    void decide() { match = carriers.measure(phase.value - predicted_phase); }

    void follow_decisions()
    {
        // Where the power lies off the band's centre, a common phase looks like a slope.
        const double centre = match.slope_mean / match.power;
        const double spread = match.slope_power - centre * match.slope_mean;
        delay.correct((match.slope_error - centre * match.all.imag()) / spread, 2 * spread);
        phase.correct(angle(match.all) - centre * (delay.value - predicted_delay), 2 * match.power);
    }

    void finish(cf32* symbol, cf32* decisions) const
    {
        carriers.finish(phase.value - predicted_phase, delay.value - predicted_delay, symbol,
                        decisions);
    }
};

} // namespace

// Frames take each step in turn, so that one's arithmetic fills another's wait.
void follow(const PhaseTrackerSetup& setup, const TrackedFrames& frames, cf32* decisions,
            double* phases, double* delays)
{
    constexpr size_t together = 4;
    const size_t n = setup.carriers, count = frames.count, vectors = (n + lanes - 1) / lanes;
    thread_local std::vector<float> memory;
    auto* const groups = reinterpret_cast<Group*>(
        vectors_in(memory, together * vectors * sizeof(Group) / sizeof(CVec)));
    for (size_t first = 0; first < frames.frames; first += together) {
        Follower followers[together];
        const auto each = [&](auto step) {
            for (size_t f = first; f < std::min(first + together, frames.frames); ++f)
                step(followers[f - first], f);
        };
        each([&](Follower& own, size_t f) {
            own.carriers.begin(setup, frames.snr + f * n, groups + (f - first) * vectors);
            own.phase.rate_variance = frames.rate_variances[f];
            own.delay.rate_variance = setup.clock_error * setup.clock_error;
        });
        for (size_t s = 0; s < count; ++s) {
            const auto symbol = [&](size_t f) { return frames.symbols + (f * count + s) * n; };
            each([&](Follower& own, size_t f) {
                for (size_t k = 0; s + 2 < count && k < n; k += 8)
                    __builtin_prefetch(symbol(f) + 2 * n + k);
                own.predict(setup, s ? 1 : setup.lead, symbol(f));
            });
            each([](Follower& own, size_t) { own.follow_pilots(); });
            each([](Follower& own, size_t) { own.decide(); });
            each([](Follower& own, size_t) { own.follow_decisions(); });
            each([&](const Follower& own, size_t f) {
                const bool wanted = s < frames.decided;
                own.finish(symbol(f), wanted ? decisions + (f * frames.decided + s) * n : nullptr);
                phases[f * count + s] = own.phase.value;
                delays[f * count + s] = own.delay.value;
            });
        }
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
    track_phases(setup, {1, count, count, symbols, snr, &rate_variance}, decisions, phases, delays);
}

void track_phases(const PhaseTrackerSetup& setup, const TrackedFrames& frames, cf32* decisions,
                  double* phases, double* delays)
{
    HWY_DYNAMIC_DISPATCH(follow)(setup, frames, decisions, phases, delays);
}

} // namespace gr::arraysync
#endif
