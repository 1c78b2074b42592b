#include <gnuradio/arraysync/phase_smoother.h>

#include <cmath>
#include <numeric>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/phase_smoother.cc"
#include <hwy/foreach_target.h>

#include "simd/aligned_vector.h"
#include "simd/simd.h"

// Both recursions depend on the previous sample, so only separate frames can fill a vector.
HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

/// The autoregression from one measurement to the next. Most steps have the same length.
struct Step {
    double length = -1, correlation = 0, precision = 1;

    void set(double new_length, double pole)
    {
        if (new_length == length)
            return;
        length = new_length;
        correlation = std::pow(pole, length);
        precision = 1 / (1 - correlation * correlation);
    }
};

constexpr size_t group = 4;
/// One number for each frame of a group.
using Frames = double __attribute__((vector_size(group * sizeof(double)), aligned(8)));

/// `sides` belong to the measurement and the line's two regressors, and are eliminated forwards.
struct Row {
    Frames white_gain, measured, back, sides[3];
};

/// A long frame's rows leave the cache, and the recursion would wait for each in turn.
constexpr size_t rows_ahead = 24;

HWY_INLINE void fetch(const Row* row)
{
    for (size_t byte = 0; byte < sizeof(Row); byte += 64)
        __builtin_prefetch(reinterpret_cast<const char*>(row) + byte);
}

} // namespace

// With Q the tridiagonal precision of a unit autoregression and W the weights, the estimate of the
// autoregression is v·(Q + vW)⁻¹W·residual. Eliminating forwards also gives every product
// xᵀ(W - vW(Q + vW)⁻¹W)y that the line's fit needs, so one column is substituted back.
void solve_for_group(const double* times, const double* phase, const float* score,
                     const float* information, size_t frames, size_t count,
                     const PhaseModel* models, bool fit_trend, double* smoothed, PhaseTrend* trends)
{
    thread_local AlignedVector<Row> scratch;
    scratch.resize(std::max(scratch.size(), count + 2 * rows_ahead));
    Row* rows = scratch.data() + rows_ahead;
    const Frames zero = {}, one = zero + 1;
    Frames variance = zero, floor = zero;
    size_t at[group]; // Spare lanes repeat the last frame.
    for (size_t i = 0; i < group; ++i) {
        const size_t frame = std::min(i, frames - 1);
        at[i] = frame * count, variance[i] = models[frame].variance, floor[i] = models[frame].floor;
    }

    const double centre = (times[0] + times[count - 1]) / 2;
    Frames mm = zero, m1 = zero, mt = zero, ones = zero, t1 = zero, tt = zero;
    Frames em = zero, e1 = zero, et = zero, carried = one, back = zero;
    Frames coupling = zero, precision = one, product = one, log_determinant = zero;
    double step = -1;
    for (size_t n = 0; n < count; ++n) {
        if (const double next = n + 1 < count ? times[n + 1] - times[n] : INFINITY; next != step) {
            step = next;
            Frames correlation = zero;
            for (size_t i = 0; i < group; ++i) {
                const double pole = models[std::min(i, frames - 1)].pole;
                correlation[i] = step == 1 ? pole : std::pow(pole, step);
            }
            precision = 1 / (1 - correlation * correlation);
            coupling = correlation * precision;
        }
#define GATHER(from)                                                                               \
    Frames                                                                                         \
    {                                                                                              \
        from[at[0] + n], from[at[1] + n], from[at[2] + n], from[at[3] + n]                         \
    }
        const Frames known = GATHER(information), weight = known / (1 + floor * known);
        const Frames measured = GATHER(phase) + (known > 0 ? GATHER(score) / known : zero);
#undef GATHER
        // `carried` is the precision that the past alone gives this sample.
        const Frames filtered = carried + variance * weight;
        const Frames inverse = 1 / (filtered + (precision - 1));
        const double time = times[n] - centre;
        em = weight * measured + back * em, e1 = weight + back * e1, et = weight * time + back * et;
        const Frames sm = variance * inverse * em, s1 = variance * inverse * e1,
                     st = variance * inverse * et;
        mm += weight * measured * measured - em * sm;
        m1 += weight * measured - em * s1;
        mt += weight * measured * time - em * st;
        ones += weight - e1 * s1;
        t1 += weight * time - e1 * st;
        tt += weight * time * time - et * st;
        carried = precision * filtered * inverse;
        back = coupling * inverse;
        fetch(rows + n + rows_ahead);
        rows[n] = {floor * weight, measured, back, {sm, s1, st}};
        // A logarithm for each factor would cost more than all the rest.
        product *= precision * inverse;
        if (n % 16 == 15 || n + 1 == count)
            for (size_t i = 0; i < group; ++i)
                if (product[i] < 1e-30 || n + 1 == count) {
                    log_determinant[i] -= std::log(product[i]);
                    product[i] = 1;
                }
    }

    const Frames area = ones * tt - t1 * t1;
    const Frames level = fit_trend ? (tt * m1 - t1 * mt) / area : zero;
    const Frames slope = fit_trend ? (ones * mt - t1 * m1) / area : zero;
    const Frames cost = mm + log_determinant - level * m1 - slope * mt;
    for (size_t i = 0; i < frames; ++i)
        trends[i] = {level[i] - slope[i] * centre, slope[i], fit_trend ? ones[i] / area[i] : 0,
                     -(cost[i] + (fit_trend ? std::log(area[i]) : 0)) / 2};

    Frames next = zero;
    for (size_t n = count; n-- > 0;) {
        fetch(rows + n - rows_ahead);
        const Row& row = rows[n];
        next = row.sides[0] - level * row.sides[1] - slope * row.sides[2] + row.back * next;
        const Frames slow = level + slope * (times[n] - centre) + next;
        const Frames whole = slow + row.white_gain * (row.measured - slow);
        for (size_t i = 0; i < group; ++i)
            smoothed[at[i] + n] = whole[i];
    }
}

void solve_for_phase(const double* times, const double* phase, const float* score,
                     const float* information, size_t frames, size_t count,
                     const PhaseModel* models, bool fit_trend, double* smoothed, PhaseTrend* trends)
{
    for (size_t f = 0, at = 0; f < frames; f += group, at += group * count)
        solve_for_group(times, phase + at, score + at, information + at,
                        std::min(group, frames - f), count, models + f, fit_trend, smoothed + at,
                        trends + f);
}

double floor_and_means(const double* phase, const float* score, const float* information,
                       size_t count, size_t size, double* means, float* weights)
{
    // Terms first and sums after, so that the compiler can vectorise the divisions.
    thread_local std::vector<float> scratch;
    scratch.resize(3 * count);
    float *HWY_RESTRICT measured = scratch.data(), *HWY_RESTRICT weight = measured + count,
                        *HWY_RESTRICT term = weight + count;
    const auto sum = [](const float* from, size_t n) { return std::reduce(from, from + n); };
    for (size_t n = 0; n < count; ++n)
        measured[n] = score[n] / (information[n] + 1e-20f);
    const size_t steps = count - 1;
    for (size_t n = 0; n < steps; ++n) {
        const float step = float(phase[n + 1] - phase[n]) + measured[n + 1] - measured[n];
        weight[n] =
            information[n] * information[n + 1] / (information[n] + information[n + 1] + 1e-20f);
        term[n] = step * step * weight[n];
    }
    const double excess = sum(term, steps) - steps - 2 * std::sqrt(3.0 * steps);
    const float floor = std::max(excess, 0.0) / (2 * sum(weight, steps) + 1e-20);
    for (size_t first = 0; first < count; first += size) {
        const size_t length = std::min(size, count - first);
        for (size_t n = first; n < first + length; ++n) {
            weight[n] = information[n] / (1 + floor * information[n]);
            term[n] = weight[n] * (float(phase[n] - phase[first]) + measured[n]);
        }
        *weights = sum(weight + first, length) + 1e-20f;
        *means++ = phase[first] + sum(term + first, length) / *weights++;
    }
    return floor;
}

void filter_and_smooth(const double* times, const double* phase, const cf32* correlation,
                       const float* information, size_t count, PhaseModel model, double* smoothed)
{
    struct State {
        double predicted, filtered, back_gain, weight, measured;
    };
    thread_local std::vector<State> scratch;
    scratch.resize(count);
    State* states = scratch.data();
    Step step;
    double predicted = 0, variance = model.variance;
    for (size_t n = 0; n < count; ++n) {
        const double known = information[n], weight = known / (1 + model.floor * known);
        const double score =
            (correlation[n] * std::polar(1.0f, float(phase[n] - predicted))).imag();
        const double innovation = known > 0 ? score / known : 0;
        variance /= 1 + variance * weight;
        const double filtered = predicted + variance * weight * innovation;
        states[n] = {predicted, filtered, 0, weight, predicted + innovation};
        if (n + 1 == count)
            break;
        step.set(times[n + 1] - times[n], model.pole);
        const double shared = step.correlation * variance;
        predicted = step.correlation * filtered;
        variance = step.correlation * shared + model.variance / step.precision;
        states[n].back_gain = variance > 0 ? shared / variance : 0;
    }
    double revision = 0;
    for (size_t n = count; n-- > 0;) {
        const State& state = states[n];
        const double slow = state.filtered + state.back_gain * revision;
        revision = slow - state.predicted;
        smoothed[n] = slow + model.floor * state.weight * (state.measured - slow);
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(solve_for_phase);
HWY_EXPORT(filter_and_smooth);
HWY_EXPORT(floor_and_means);

double summarise_phase(const double* phase, const float* score, const float* information,
                       size_t count, size_t size, double* means, float* weights)
{
    return HWY_DYNAMIC_DISPATCH(floor_and_means)(phase, score, information, count, size, means,
                                                 weights);
}

void smooth_phase(const double* times, const double* phase, const float* score,
                  const float* information, size_t frames, size_t count, const PhaseModel* models,
                  bool fit_trend, double* smoothed, PhaseTrend* trends)
{
    HWY_DYNAMIC_DISPATCH(solve_for_phase)
    (times, phase, score, information, frames, count, models, fit_trend, smoothed, trends);
}

void ekf_rts_phase(const double* times, const double* phase, const cf32* correlation,
                   const float* information, size_t count, PhaseModel model, double* smoothed)
{
    HWY_DYNAMIC_DISPATCH(filter_and_smooth)
    (times, phase, correlation, information, count, model, smoothed);
}

} // namespace gr::arraysync
#endif
