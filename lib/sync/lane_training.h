// Fits a user's training to the columns of several frames at once, one column in each vector lane.
// Include it after <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_LANE_TRAINING_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_LANE_TRAINING_H
#undef ARRAYSYNC_LANE_TRAINING_H
#else
#define ARRAYSYNC_LANE_TRAINING_H
#endif

#include "simd/lane_fft.h"
#include "simd/lane_packing.h"
#include "simd/phasor.h"

#include <gnuradio/arraysync/offset_search.h>

#include <utility>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Correlates `Count` rows of the basis with the `Signals` signals whose row r is `signal(r, i)`.
/// Calls `use` with each basis row's results. Takes as many at a time as the registers allow.
template <size_t Signals, size_t Count, typename Signal, typename Use>
HWY_INLINE void correlate(const cf32* basis, size_t dimensions, size_t rows, Signal signal, Use use)
{
    for (; dimensions >= Count; dimensions -= Count, basis += Count * rows) {
        CVec sums[Signals * Count];
#pragma GCC unroll 16
        for (CVec& sum : sums)
            sum = zeros();
        for (size_t r = 0; r < rows; ++r) {
            const CVec values[2] = {signal(r, 0), signal(r, Signals - 1)};
#pragma GCC unroll 16
            for (size_t i = 0; i < Signals * Count; ++i)
                sums[i] =
                    mul_add(splat(basis[i / Signals * rows + r]), values[i % Signals], sums[i]);
        }
#pragma GCC unroll 16
        for (size_t i = 0; i < Count; ++i)
            use(sums[Signals * i], sums[Signals * (i + 1) - 1]);
    }
    if constexpr (Count > 1)
        correlate<Signals, Count / 2>(basis, dimensions, rows, signal, use);
}

constexpr size_t most_sums = lanes >= 16 ? 8 : 4;

/// Where one frame's results of align_training() go. They are left out where null.
struct Aligned {
    cf32 *fits, *slopes;
    float* terms;
};

/// One user's training in as many frames as share a vector, each in a slot of its own.
class TrainingGroup
{
  public:
    TrainingGroup(const TrainingBasis& bases, const TrainingStack& stack, size_t user, size_t frame)
        : basis{bases.dimensions, bases.rows, bases.adjoint + user * bases.dimensions * bases.rows,
                bases.times + user * bases.rows},
          packing(stack.columns), frames(std::min(packing.slots, stack.frames - frame)),
          stack_(stack), user_(user), frame_(frame)
    {
        thread_local std::vector<float> memory;
        tile_ = vectors_in(memory, 3 * basis.rows + 2 * basis.dimensions);
    }

    const TrainingBasis basis;
    const Packing packing;
    const size_t frames;

    /// The slot's place on the axes (frames, users).
    size_t index(size_t slot) const { return (frame_ + slot) * stack_.users + user_; }

    /// How many of a slot's lanes are in use, when it begins with column `first`.
    size_t count(size_t first) const { return std::min(packing.width, stack_.columns - first); }

    /// One vector for each row, of the columns from `first`. Valid until the next call.
    const CVec* load(size_t first)
    {
        if (std::exchange(loaded_, first) == first)
            return tile_;
        const size_t run = basis.rows / stack_.symbols;
        const Vec gain =
            gather(first, [&](size_t slot, size_t) { return stack_.gains[frame_ + slot]; });
        for (size_t s = 0; s < stack_.symbols; ++s) {
            CVec* const rows = tile_ + s * run;
            const std::ptrdiff_t start = stack_.starts[user_ * stack_.symbols + s];
            for (size_t slot = 0; start >= 0 && slot < frames; ++slot) {
                const size_t snapshot = (frame_ + slot) * stack_.length + start;
                packing.place(stack_.samples + snapshot * stack_.columns, run, first, slot, rows);
            }
            for (size_t r = 0; r < run; ++r)
                rows[r] = start < 0 ? zeros() : mul(staged(rows + r), gain);
        }
        return tile_;
    }

    /// align_training() in each slot. `wanted` is null, or for a group of one frame.
    void align(const double* cfo, const bool* wanted, const Aligned* out)
    {
        CVec* const turns = tile_ + basis.rows;
        const Vec rate =
            gather(0, [&](size_t slot, size_t) { return float(cfo[slot] * (-0.5 / M_PI)); });
        for (size_t r = 0; r < basis.rows; ++r)
            turns[r] = phasor(hn::Mul(rate, hn::Set(floats, basis.times[r])));
        for (size_t first = 0; first < stack_.columns; first += lanes) {
            if (wanted)
                first = std::find(wanted + first, wanted + stack_.columns, true) - wanted;
            if (first == stack_.columns)
                break;
            const Vec flags = gather(first, [&](size_t, size_t i) { return !wanted || wanted[i]; });
            align_columns(first, hn::Gt(flags, hn::Zero(floats)), turns, out);
        }
    }

  private:
    void align_columns(size_t first, hn::Mask<Floats> keep, const CVec* turns, const Aligned* out)
    {
        const CVec* const tile = load(first);
        CVec *const sums = tile_ + 2 * basis.rows, *const aligned = sums + 2 * basis.dimensions;
        const float* const times = basis.times;
        const Vec zero = hn::Zero(floats);
        Vec received = zero, explained = zero, gradient = zero, curvature = zero;
        for (size_t r = 0; r < basis.rows; ++r) {
            aligned[r] = keep_if(keep, mul(tile[r], turns[r]));
            const Vec power = power_of(aligned[r]);
            received = hn::Add(received, power);
            curvature = hn::MulAdd(power, hn::Set(floats, times[r] * times[r]), curvature);
        }
        CVec* next = sums;
        correlate<2, most_sums / 2>(
            basis.adjoint, basis.dimensions, basis.rows,
            [=](size_t r, bool timed) {
                return timed ? mul(aligned[r], hn::Set(floats, times[r])) : aligned[r];
            },
            [&](CVec fit, CVec slope) { *next++ = fit, *next++ = slope; });
        for (size_t d = 0; d < basis.dimensions; ++d) {
            const CVec fit = sums[2 * d], slope = sums[2 * d + 1];
            explained = power_add(fit, explained);
            gradient = hn::Add(gradient, conj_mul(fit, slope).im);
            curvature = hn::Sub(curvature, power_of(slope));
            cf32 values[2 * lanes];
            store(fit, values), store(slope, values + lanes);
            scatter(values, first, d, out, &Aligned::fits);
            scatter(values + lanes, first, d, out, &Aligned::slopes);
        }
        const Vec terms[] = {received, explained, gradient, curvature};
        for (size_t row = 0; row < 4; ++row) {
            float values[lanes];
            hn::StoreU(terms[row], floats, values);
            scatter(values, first, row, out, &Aligned::terms);
        }
    }

    /// `value(slot, column)` in each lane that holds one of the columns from `first`, else zero.
    template <typename Value>
    Vec gather(size_t first, Value value) const
    {
        float values[lanes] = {};
        for (size_t slot = 0; slot < frames; ++slot)
            for (size_t i = 0; i < count(first); ++i)
                values[slot * packing.width + i] = value(slot, first + i);
        return hn::LoadU(floats, values);
    }

    /// Writes the lanes' `values` to `row` of each slot's `result`, from column `first`.
    template <typename T>
    void scatter(const T* values, size_t first, size_t row, const Aligned* out,
                 T* Aligned::*result) const
    {
        for (size_t slot = 0; slot < frames; ++slot)
            if (T* matrix = out[slot].*result)
                std::copy_n(values + slot * packing.width, count(first),
                            matrix + row * stack_.columns + first);
    }

    const TrainingStack& stack_;
    size_t user_, frame_, loaded_ = SIZE_MAX;
    CVec* tile_; // then room for the turns, the sums and the turned rows
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
