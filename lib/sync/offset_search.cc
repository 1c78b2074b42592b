#include <gnuradio/arraysync/offset_search.h>

#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/offset_search.cc"
#include <hwy/foreach_target.h>

#include "simd/buffer.h"
#include "sync/lane_training.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

namespace
{

/// `turns` (count, rows) remove each offset.
void score_group(TrainingGroup& group, const cf32* turns, size_t count, float* scores)
{
    const TrainingBasis& basis = group.basis;
    for (size_t first = 0; first < group.packing.columns; first += lanes) {
        const CVec* const tile = group.load(first);
        for (size_t point = 0; point < count; ++point) {
            const cf32* const turn = turns + point * basis.rows;
            Vec energy = hn::Zero(floats);
            correlate<1, most_sums>(
                basis.adjoint, basis.dimensions, basis.rows,
                [=](size_t r, size_t) { return mul(tile[r], splat(turn[r])); },
                [&](CVec fit, CVec) { energy = power_add(fit, energy); });
            float values[lanes];
            hn::StoreU(energy, floats, values);
            for (size_t slot = 0; slot < group.frames; ++slot) {
                const float* own = values + slot * group.packing.width;
                scores[group.index(slot) * count + point] +=
                    std::accumulate(own, own + group.count(first), 0.f);
            }
        }
    }
}

/// `value` clipped to ±`reach`, with NaN taken to the lower end.
double limit(double value, double reach)
{
    return std::fmin(std::fmax(value, -reach), reach);
}

/// Moves `cfo` and the fits by one step. Gives whether another is worth taking.
bool take_step(const StepRule& rule, const Aligned& aligned, size_t dimensions, size_t columns,
               double& cfo)
{
    const auto sum = [&](size_t row) {
        const float* terms = aligned.terms + row * columns;
        return std::accumulate(terms, terms + columns, 0.0);
    };
    const double received = sum(0), explained = sum(1), gradient = sum(2), curvature = sum(3);
    const double full = gradient * received / (curvature * explained);
    const double step = limit(cfo + limit(full, rule.longest_step), rule.reach) - cfo;
    cfo += step;
    for (size_t i = 0; i < dimensions * columns; ++i)
        aligned.fits[i] += cf32(aligned.slopes[i].imag(), -aligned.slopes[i].real()) * float(step);
    return step * gradient > rule.settled * std::max(received - explained, rule.least_left_over);
}

void settle_group(TrainingGroup& group, const StepRule& rule, double* cfo, cf32* fits, float* terms)
{
    const size_t columns = group.packing.columns, size = group.basis.dimensions * columns;
    thread_local Buffer memory;
    cf32* const slopes = memory.resize(group.frames * size);
    Aligned out[lanes];
    double offsets[lanes];
    for (size_t slot = 0; slot < group.frames; ++slot) {
        const size_t index = group.index(slot);
        out[slot] = {fits + index * size, slopes + slot * size, terms + index * 4 * columns};
        offsets[slot] = cfo[index];
    }
    for (size_t step = 0, moving = group.frames; moving && step < rule.most_steps; ++step) {
        group.align(offsets, nullptr, out);
        for (size_t slot = 0; slot < group.frames; ++slot) {
            if (out[slot].fits &&
                !take_step(rule, out[slot], group.basis.dimensions, columns, offsets[slot]))
                out[slot] = {}, --moving;
            cfo[group.index(slot)] = offsets[slot];
        }
    }
}

} // namespace

void score(const TrainingBasis& bases, const TrainingStack& stack, const double* offsets,
           size_t count, float* scores)
{
    const size_t rows = bases.rows, slots = Packing(stack.columns).slots;
    thread_local Buffer memory;
    cf32* const turns = memory.resize(count * rows);
    std::fill_n(scores, stack.frames * stack.users * count, 0.f);
    for (size_t user = 0; user < stack.users; ++user) {
        for (size_t point = 0; point < count; ++point)
            for (size_t r = 0; r < rows; r += lanes) {
                const Vec rate = hn::Set(floats, float(offsets[point] * (-0.5 / M_PI)));
                store(phasor(hn::Mul(load_first(bases.times + user * rows + r, rows - r), rate)),
                      turns + point * rows + r);
            }
        for (size_t frame = 0; frame < stack.frames; frame += slots) {
            TrainingGroup group(bases, stack, user, frame);
            score_group(group, turns, count, scores);
        }
    }
}

void settle(const TrainingBasis& bases, const TrainingStack& stack, const StepRule& rule,
            double* cfo, cf32* fits, float* terms)
{
    const size_t slots = Packing(stack.columns).slots;
    for (size_t user = 0; user < stack.users; ++user)
        for (size_t frame = 0; frame < stack.frames; frame += slots) {
            TrainingGroup group(bases, stack, user, frame);
            settle_group(group, rule, cfo, fits, terms);
        }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(score);
HWY_EXPORT(settle);

void score_offsets(const TrainingBasis& bases, const TrainingStack& stack, const double* offsets,
                   size_t count, float* scores)
{
    HWY_DYNAMIC_DISPATCH(score)(bases, stack, offsets, count, scores);
}

void settle_offsets(const TrainingBasis& bases, const TrainingStack& stack, const StepRule& rule,
                    double* cfo, cf32* fits, float* terms)
{
    HWY_DYNAMIC_DISPATCH(settle)(bases, stack, rule, cfo, fits, terms);
}

} // namespace gr::arraysync
#endif
