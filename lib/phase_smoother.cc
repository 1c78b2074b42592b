#include <gnuradio/arraysync/phase_smoother.h>

#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "phase_smoother.cc"
#include <hwy/foreach_target.h>

#include "simd.h"

// Both recursions depend on the previous sample, so only the right-hand sides fill a vector.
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

/// The logarithm of a long product, without one for each factor.
class LogProduct
{
  public:
    void multiply(double factor)
    {
        product_ *= factor;
        if (product_ > 1e200 || product_ < 1e-200) {
            sum_ += std::log(product_);
            product_ = 1;
        }
    }
    double value() const { return sum_ + std::log(product_); }

  private:
    double product_ = 1, sum_ = 0;
};

/// The measurement and the line's two regressors: three right-hand sides of one system.
using Columns = double __attribute__((vector_size(4 * sizeof(double))));

struct Row {
    double weight, measured, inverse_pivot, coupling, eliminated[3];
};

} // namespace

// With Q the tridiagonal precision of a unit autoregression and W the weights, the estimate of the
// autoregression is v·(Q + vW)⁻¹W·residual. Eliminating forwards also gives every product
// xᵀ(W - vW(Q + vW)⁻¹W)y that the line's fit needs, so one column is substituted back.
PhaseTrend solve_for_phase(const double* times, const double* phase, const float* score,
                           const float* information, size_t count, PhaseModel model, bool fit_trend,
                           double* smoothed)
{
    thread_local std::vector<Row> scratch;
    scratch.resize(count);
    Row* rows = scratch.data();
    const double centre = (times[0] + times[count - 1]) / 2;
    Columns gram[3] = {};
    LogProduct determinant;
    Step step;
    Columns eliminated = {};
    double carried = 1, factor = 0;
    for (size_t n = 0; n < count; ++n) {
        const double known = information[n], weight = known / (1 + model.floor * known);
        const double measured = phase[n] + (known > 0 ? score[n] / known : 0);
        // `carried` is the precision that the past alone gives this sample.
        const double filtered = carried + model.variance * weight;
        double coupling = 0, precision = 1;
        if (n + 1 < count) {
            step.set(times[n + 1] - times[n], model.pole);
            precision = step.precision;
            coupling = step.correlation * precision;
        }
        const double pivot = filtered + coupling * step.correlation, inverse = 1 / pivot;
        const double time = times[n] - centre;
        const Columns weighted = weight * Columns{measured, 1, time, 0};
        eliminated = weighted + factor * eliminated;
        const Columns shared = model.variance * inverse * eliminated;
        gram[0] += measured * weighted - eliminated[0] * shared;
        gram[1] += weighted - eliminated[1] * shared;
        gram[2] += time * weighted - eliminated[2] * shared;
        rows[n] = {
            weight, measured, inverse, coupling, {eliminated[0], eliminated[1], eliminated[2]}};
        determinant.multiply(pivot / precision);
        carried = precision * filtered * inverse;
        factor = coupling * inverse;
    }

    double level = 0, slope = 0, slope_variance = 0, cost = gram[0][0] + determinant.value();
    if (fit_trend) {
        const double area = gram[1][1] * gram[2][2] - gram[1][2] * gram[1][2];
        level = (gram[2][2] * gram[0][1] - gram[1][2] * gram[0][2]) / area;
        slope = (gram[1][1] * gram[0][2] - gram[1][2] * gram[0][1]) / area;
        slope_variance = gram[1][1] / area;
        cost += std::log(area) - level * gram[0][1] - slope * gram[0][2];
    }

    double next = 0;
    for (size_t n = count; n-- > 0;) {
        const Row& row = rows[n];
        const double side =
            row.eliminated[0] - level * row.eliminated[1] - slope * row.eliminated[2];
        next = side * row.inverse_pivot + row.coupling * row.inverse_pivot * next;
        const double slow = level + slope * (times[n] - centre) + model.variance * next;
        smoothed[n] = slow + model.floor * row.weight * (row.measured - slow);
    }
    return {level - slope * centre, slope, slope_variance, -cost / 2};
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

PhaseTrend smooth_phase(const double* times, const double* phase, const float* score,
                        const float* information, size_t count, PhaseModel model, bool fit_trend,
                        double* smoothed)
{
    return HWY_DYNAMIC_DISPATCH(solve_for_phase)(times, phase, score, information, count, model,
                                                 fit_trend, smoothed);
}

void ekf_rts_phase(const double* times, const double* phase, const cf32* correlation,
                   const float* information, size_t count, PhaseModel model, double* smoothed)
{
    HWY_DYNAMIC_DISPATCH(filter_and_smooth)
    (times, phase, correlation, information, count, model, smoothed);
}

} // namespace gr::arraysync
#endif
