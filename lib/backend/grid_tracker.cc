#include "backend/grid_tracker.h"

#include <cmath>
#include <utility>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "backend/grid_tracker.cc"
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

    /// Goes back to where the channel was estimated, and keeps what is known of the rate.
    void restart() { value = value_variance = covariance = 0; }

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

HWY_INLINE CVec nearest(CVec x, Slicer slicer)
{
    if (slicer.top > 0)
        return nearest_point(x, {slicer.step, int(slicer.top), slicer.real != 0});
    const Vec near = hn::Set(floats, 0.92387953f), far = hn::Set(floats, 0.38268343f);
    const auto flat = hn::Gt(hn::Abs(x.re), hn::Abs(x.im));
    return {hn::CopySign(hn::IfThenElse(flat, near, far), x.re),
            hn::CopySign(hn::IfThenElse(flat, far, near), x.im)};
}

/// `lanes` carriers: the symbol in hand on them, and their sums over the frame.
struct Group {
    Vec snr, slope; // slope: the phase of each sample of delay
    CVec pilot, held;
    Vec cells, error;
};

/// All carriers of one user in one frame.
class Carriers
{
  public:
    /// `groups` is room for the carriers in whole vectors.
    void begin(size_t count, const float* frequencies, Group* groups)
    {
        count_ = count, vectors_ = (count_ + lanes - 1) / lanes, groups_ = groups;
        const Vec length = hn::Set(floats, float(count_));
        for (size_t first = 0; first < count_; first += lanes, ++groups) {
            const Vec bin = hn::Iota(floats, float(first));
            const Vec wrap = hn::IfThenElseZero(hn::Ge(hn::Add(bin, bin), length), length);
            groups->slope = hn::Mul(hn::Sub(bin, wrap), hn::Set(floats, float(-2 * M_PI / count_)));
            if (frequencies)
                groups->slope = hn::Mul(load_first(frequencies + first, count_ - first),
                                        hn::Set(floats, float(-2 * M_PI)));
            groups->cells = groups->error = hn::Zero(floats);
        }
    }

    /// Describes the next symbol's cells. `occupied` may be null.
    void describe(const float* snr, const cf32* pilots, const bool* occupied, Slicer slicer)
    {
        const Vec zero = hn::Zero(floats);
        Vec power = zero, strength = zero, squares = zero;
        slicer_ = slicer;
        for (size_t v = 0, first = 0; v < vectors_; ++v, first += lanes) {
            Group& group = groups_[v];
            Vec ratio = load_first(snr + first, count_ - first);
            if (occupied) {
                float flags[lanes] = {};
                std::copy_n(occupied + first, std::min(lanes, count_ - first), flags);
                ratio = hn::Mul(ratio, hn::LoadU(floats, flags));
            }
            group.snr = hn::IfThenElseZero(hn::Gt(ratio, zero), ratio);
            group.pilot = load(pilots + first, count_ - first);
            power = hn::MulAdd(power_add(group.pilot, zero), group.snr, power);
            strength = hn::Add(strength, group.snr);
            squares = hn::MulAdd(group.snr, group.snr, squares);
        }
        pilot_power = total(power);
        certainty = certainty_at(total(squares) / total(strength) * slicer.step * slicer.step);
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

    /// The phase of the symbol in hand beyond `phase`, from its fourth power (the square of BPSK),
    /// and the inverse of that estimate's variance.
    std::pair<double, double> measure_blindly(double phase) const
    {
        const CVec turn = rotation(hn::Set(floats, float(-phase)), std::abs(phase));
        const bool real = slicer_.real != 0;
        CVec sum = zeros();
        Vec spread = hn::Zero(floats);
        CVec squares = zeros();
        for (const Group* group = groups_; group < groups_ + vectors_; ++group) {
            // Weights that fall fast enough to keep the powers of weak carriers' noise out.
            const Vec share = hn::Div(group->snr, hn::Add(group->snr, hn::Set(floats, 2)));
            const CVec x = mul(mul(keep_if(is_data(*group), group->held), turn), share);
            const CVec square = mul(x, x), term = real ? square : mul(square, square);
            sum = add(sum, term), squares = mul_add(term, term, squares);
            spread = power_add(term, spread);
        }
        // The fourth moment of a square constellation is negative.
        const cf32 all = total(sum) * (real ? 1.f : -1.f);
        const double length = std::norm(all), order = real ? 2 : 4;
        const double along = (total(squares) * std::conj(all * all)).real() / length;
        const double across = (total(spread) - along) / 2 + 1e-6 * length;
        return {std::arg(all) / order, order * order * (length - total(spread)) / across};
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
    SymbolSums finish(double phase, double delay, cf32* symbol, cf32* decisions)
    {
        const double bound = std::abs(phase) + M_PI * std::abs(delay);
        const Vec common = hn::Set(floats, float(-phase)), tilt = hn::Set(floats, float(-delay));
        const float unit = slicer_.step * slicer_.step;
        const Vec zero = hn::Zero(floats), one = hn::Set(floats, 1),
                  cap = hn::Set(floats, 2 * unit);
        Vec cells = zero, distance = zero, error = zero, match = zero;
        for (size_t v = 0, first = 0; v < vectors_; ++v, first += lanes) {
            Group& group = groups_[v];
            const CVec x = mul(group.held, rotation(hn::MulAdd(group.slope, tilt, common), bound));
            const CVec decided = decide(x, group);
            store(x, symbol + first, count_ - first);
            if (decisions)
                store(decided, decisions + first, count_ - first);
            const auto data = is_data(group);
            const Vec miss = hn::IfThenElseZero(data, power_add(sub(x, decided), zero));
            const Vec counted = hn::IfThenElseZero(data, one), weighted = hn::Mul(miss, group.snr);
            cells = hn::Add(cells, counted), group.cells = hn::Add(group.cells, counted);
            error = hn::Add(error, weighted), group.error = hn::Add(group.error, weighted);
            distance = hn::Add(distance, hn::IfThenElse(hn::Lt(miss, cap), miss, cap));
            match = hn::MulAdd(conj_mul_add(group.pilot, x, zeros()).re, group.snr, match);
        }
        return {total(cells), total(distance) / unit, total(error), pilot_power, total(match)};
    }

    /// Fills `sums` (2, carriers).
    void sum_up(float* sums) const
    {
        for (size_t v = 0, first = 0; v < vectors_; ++v, first += lanes) {
            store_first(groups_[v].cells, count_ - first, sums + first);
            store_first(groups_[v].error, count_ - first, sums + count_ + first);
        }
    }

    float pilot_power, certainty;

  private:
    static HWY_INLINE hn::Mask<Floats> is_data(const Group& group)
    {
        const Vec zero = hn::Zero(floats);
        return hn::And(hn::Gt(group.snr, zero), hn::Eq(size_of(group.pilot), zero));
    }

    HWY_INLINE CVec decide(CVec x, const Group& group) const
    {
        const auto is_pilot = hn::Gt(size_of(group.pilot), hn::Zero(floats));
        const CVec point = nearest(x, slicer_);
        return keep_if(hn::Gt(group.snr, hn::Zero(floats)),
                       {hn::IfThenElse(is_pilot, group.pilot.re, point.re),
                        hn::IfThenElse(is_pilot, group.pilot.im, point.im)});
    }

    size_t count_, vectors_;
    Slicer slicer_;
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

/// One user's filters in one frame. Each of a symbol's steps waits for the last one's results.
struct Follower {
    Carriers carriers;
    Ramp phase, delay;
    double time = 0, predicted_phase, predicted_delay;
    cf32 pilots;
    Match match;

    void predict(double now, double phase_noise, double clock_error, const cf32* symbol)
    {
        const double steps = now - std::exchange(time, now);
        phase.predict(steps, phase_noise);
        delay.predict(steps, 0.01 * clock_error * clock_error);
        predicted_phase = phase.value, predicted_delay = delay.value;
        pilots = carriers.take(symbol, phase.value, delay.value);
    }

    void follow_pilots()
    {
        // A slip of the decisions is a quarter turn, and pilots of the wrong sign are half of one.
        if (const double error = angle(pilots); std::abs(error) < 0.75 * M_PI)
            phase.correct(error, 2 * carriers.pilot_power);
    }

    void follow_symmetry()
    {
        const auto [error, information] = carriers.measure_blindly(phase.value - predicted_phase);
        if (information > 0)
            phase.correct(error, information);
    }

    void decide() { match = carriers.measure(phase.value - predicted_phase); }

    void follow_decisions()
    {
        const double weight = 2 * carriers.certainty;
        // Where the power lies off the band's centre, a common phase looks like a slope.
        const double centre = match.slope_mean / match.power;
        const double spread = match.slope_power - centre * match.slope_mean;
        delay.correct((match.slope_error - centre * match.all.imag()) / spread, weight * spread);
        phase.correct(angle(match.all) - centre * (delay.value - predicted_delay),
                      weight * match.power);
    }

    SymbolSums finish(cf32* symbol, cf32* decisions)
    {
        return carriers.finish(phase.value - predicted_phase, delay.value - predicted_delay, symbol,
                               decisions);
    }
};

} // namespace

// Several tracks take each step in turn, so that one's arithmetic fills another's wait.
void follow_grid(const TrackedGrid& grid, const TrackedBatch& batch, const GridTrack& out)
{
    constexpr size_t together = 4;
    const size_t n = grid.carriers, count = grid.symbols, vectors = (n + lanes - 1) / lanes;
    const size_t tracks = batch.frames * grid.users;
    thread_local std::vector<float> memory;
    auto* const groups = reinterpret_cast<Group*>(
        vectors_in(memory, together * vectors * sizeof(Group) / sizeof(CVec)));
    for (size_t first = 0; first < tracks; first += together) {
        Follower followers[together];
        size_t frames[together], users[together];
        const auto each = [&](auto step) {
            for (size_t t = first; t < std::min(first + together, tracks); ++t)
                step(followers[t - first], t);
        };
        each([&](Follower& own, size_t t) {
            frames[t - first] = t / grid.users, users[t - first] = t % grid.users;
            own.carriers.begin(n,
                               grid.frequencies ? grid.frequencies + t % grid.users * n : nullptr,
                               groups + (t - first) * vectors);
            own.phase.rate_variance = batch.rate_variances[t];
            own.delay.rate_variance = grid.clock_error * grid.clock_error;
        });
        for (size_t step = 0; step < count; ++step) {
            const size_t s = grid.first + step < count ? grid.first + step : count - 1 - step;
            const auto symbol = [&](size_t t) { return batch.symbols + (t * count + s) * n; };
            each([&](Follower& own, size_t t) {
                const size_t f = frames[t - first], cell = users[t - first] * count + s;
                if (s + 1 == grid.first)
                    own.time = 0, own.phase.restart(), own.delay.restart();
                for (size_t k = 0; s + 2 < count && k < n; k += 8)
                    __builtin_prefetch(symbol(t) + 2 * n + k);
                own.carriers.describe(
                    batch.sinr + (t * grid.runs + size_t(grid.run_of[s])) * n,
                    batch.pilots + f * batch.pilots_by_frame + cell * batch.pilots_by_symbol,
                    batch.occupied ? batch.occupied + (f * count + s) * n : nullptr,
                    grid.slicers[cell]);
                own.predict(grid.times[cell], batch.phase_noise[t], grid.clock_error, symbol(t));
            });
            each([](Follower& own, size_t) { own.follow_pilots(); });
            each([&](Follower& own, size_t t) {
                if (grid.jumps && grid.slicers[users[t - first] * count + s].top > 0)
                    own.follow_symmetry();
                own.decide();
            });
            each([](Follower& own, size_t) { own.follow_decisions(); });
            each([&](Follower& own, size_t t) {
                cf32* const decisions =
                    s < out.decided ? out.decisions + (t * out.decided + s) * n : nullptr;
                const SymbolSums sums = own.finish(symbol(t), decisions);
                out.phases[t * count + s] = own.phase.value;
                out.delays[t * count + s] = own.delay.value;
                if (out.by_symbol)
                    out.by_symbol[t * count + s] = sums;
            });
        }
        if (out.by_symbol)
            each([&](Follower& own, size_t t) { own.carriers.sum_up(out.by_carrier + 2 * t * n); });
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(follow_grid);

void track_grid(const TrackedGrid& grid, const TrackedBatch& batch, const GridTrack& track)
{
    HWY_DYNAMIC_DISPATCH(follow_grid)(grid, batch, track);
}

} // namespace gr::arraysync
#endif
