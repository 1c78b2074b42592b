#include <gnuradio/arraysync/align_training.h>

#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "align_training.cc"
#include <hwy/foreach_target.h>

#include "lane_fft.h"
#include "lane_packing.h"
#include "phasor.h"
#include "small_matrix.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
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

/// One user's training in as many frames as share a vector. Columns lie along the lanes.
struct Group {
    const Packing& packing;
    const TrainingStack& stack;
    size_t user, frame, rows;

    size_t frames() const { return std::min(packing.slots, stack.frames - frame); }
    size_t index(size_t slot) const { return (frame + slot) * stack.users + user; }

    /// Fills `tile` with one vector for each row, of the columns from `first`.
    void load(size_t first, CVec* tile) const
    {
        for (size_t slot = 0; slot < frames(); ++slot) {
            const size_t matrix = stack.shared ? frame + slot : index(slot);
            packing.place(stack.samples + matrix * rows * stack.columns, rows, first, slot, tile);
        }
        for (size_t r = 0; r < rows; ++r)
            tile[r] = staged(tile + r);
    }

    /// `value(slot, column)` in each lane that holds one of the columns from `first`, else zero.
    template <typename Value>
    Vec gather(size_t first, Value value) const
    {
        float values[lanes] = {};
        for (size_t slot = 0; slot < frames(); ++slot)
            for (size_t i = 0; i < std::min(packing.width, stack.columns - first); ++i)
                values[slot * packing.width + i] = value(slot, first + i);
        return hn::LoadU(floats, values);
    }

    /// Writes the lanes' `values` to `row`, from column `first`, of matrices of `height` rows.
    template <typename T>
    void scatter(const T* values, size_t first, size_t row, size_t height, T* out) const
    {
        for (size_t slot = 0; out && slot < frames(); ++slot)
            std::copy_n(values + slot * packing.width,
                        std::min(packing.width, stack.columns - first),
                        out + (index(slot) * height + row) * stack.columns + first);
    }
};

void align_group(const TrainingBasis& basis, const Group& group, const double* cfo,
                 const bool* wanted, CVec* memory, cf32* fits, cf32* slopes, float* terms)
{
    const size_t rows = basis.rows, columns = group.stack.columns;
    CVec *const turns = memory, *const tile = turns + rows, *const sums = tile + rows;
    const Vec zero = hn::Zero(floats), rate = group.gather(0, [&](size_t slot, size_t) {
        return float(cfo[group.index(slot)] * (-0.5 / M_PI));
    });
    const float* const times = basis.times;
    for (size_t r = 0; r < rows; ++r)
        turns[r] = phasor(hn::Mul(rate, hn::Set(floats, times[r])));
    const auto is_wanted = [&](size_t slot, size_t column) {
        return !wanted || wanted[group.index(slot) * columns + column];
    };
    for (size_t first = 0; first < columns; first += lanes) {
        while (group.frames() == 1 && first < columns && !is_wanted(0, first))
            ++first;
        if (first == columns)
            break;
        const auto keep = hn::Gt(group.gather(first, is_wanted), zero);
        group.load(first, tile);
        Vec received = zero, explained = zero, gradient = zero, curvature = zero;
        for (size_t r = 0; r < rows; ++r) {
            tile[r] = keep_if(keep, mul(tile[r], turns[r]));
            const Vec power = power_add(tile[r], zero);
            received = hn::Add(received, power);
            curvature = hn::MulAdd(power, hn::Set(floats, times[r] * times[r]), curvature);
        }
        CVec* next = sums;
        correlate<2, most_sums / 2>(
            basis.adjoint, basis.dimensions, rows,
            [=](size_t r, bool timed) {
                return timed ? mul(tile[r], hn::Set(floats, times[r])) : tile[r];
            },
            [&](CVec fit, CVec slope) { *next++ = fit, *next++ = slope; });
        for (size_t d = 0; d < basis.dimensions; ++d) {
            const CVec fit = sums[2 * d], slope = sums[2 * d + 1];
            explained = power_add(fit, explained);
            gradient = hn::Add(gradient, conj_mul_add(fit, slope, zeros()).im);
            curvature = hn::Sub(curvature, power_add(slope, zero));
            cf32 values[2 * lanes];
            store(fit, values), store(slope, values + lanes);
            group.scatter(values, first, d, basis.dimensions, fits);
            group.scatter(values + lanes, first, d, basis.dimensions, slopes);
        }
        const Vec all[] = {received, explained, gradient, curvature};
        for (size_t row = 0; row < 4; ++row) {
            float values[lanes];
            hn::StoreU(all[row], floats, values);
            group.scatter(values, first, row, 4, terms);
        }
    }
}

TrainingBasis basis_of(const TrainingBasis& bases, size_t user)
{
    return {bases.dimensions, bases.rows, bases.adjoint + user * bases.dimensions * bases.rows,
            bases.times + user * bases.rows};
}

} // namespace

void align(const TrainingBasis& bases, const TrainingStack& stack, const double* cfo,
           const bool* wanted, cf32* fits, cf32* slopes, float* terms)
{
    thread_local std::vector<float> memory;
    CVec* const vectors = vectors_in(memory, 2 * (bases.rows + bases.dimensions));
    const Packing packing(stack.columns);
    if (wanted) {
        const size_t columns = stack.frames * stack.users * stack.columns;
        std::fill_n(terms, 4 * columns, 0.f);
        for (cf32* out : {fits, slopes})
            std::fill_n(out, out ? bases.dimensions * columns : 0, cf32());
    }
    for (size_t user = 0; user < stack.users; ++user)
        for (size_t frame = 0; frame < stack.frames; frame += packing.slots)
            align_group(basis_of(bases, user), {packing, stack, user, frame, bases.rows}, cfo,
                        wanted, vectors, fits, slopes, terms);
}

void score(const TrainingBasis& bases, const TrainingStack& stack, const double* offsets,
           size_t count, float* scores)
{
    const size_t rows = bases.rows;
    thread_local std::vector<float> memory;
    thread_local Buffer phasors;
    CVec* const tile = vectors_in(memory, rows);
    cf32* const turns = phasors.resize(count * rows);
    const Packing packing(stack.columns);
    std::fill_n(scores, stack.frames * stack.users * count, 0.f);
    for (size_t user = 0; user < stack.users; ++user) {
        const TrainingBasis basis = basis_of(bases, user);
        for (size_t point = 0; point < count; ++point)
            for (size_t r = 0; r < rows; r += lanes) {
                const Vec rate = hn::Set(floats, float(offsets[point] * (-0.5 / M_PI)));
                store(phasor(hn::Mul(load_first(basis.times + r, rows - r), rate)),
                      turns + point * rows + r);
            }
        for (size_t frame = 0; frame < stack.frames; frame += packing.slots)
            for (size_t first = 0; first < stack.columns; first += lanes) {
                const Group group{packing, stack, user, frame, rows};
                group.load(first, tile);
                for (size_t point = 0; point < count; ++point) {
                    const cf32* const turn = turns + point * rows;
                    Vec energy = hn::Zero(floats);
                    correlate<1, most_sums>(
                        basis.adjoint, basis.dimensions, rows,
                        [=](size_t r, size_t) { return mul(tile[r], splat(turn[r])); },
                        [&](CVec fit, CVec) { energy = power_add(fit, energy); });
                    float values[lanes];
                    hn::StoreU(energy, floats, values);
                    for (size_t slot = 0; slot < group.frames(); ++slot) {
                        const float* own = values + slot * packing.width;
                        scores[group.index(slot) * count + point] += std::accumulate(
                            own, own + std::min(packing.width, stack.columns - first), 0.f);
                    }
                }
            }
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(align);
HWY_EXPORT(score);

void align_training(const TrainingBasis& basis, double cfo, const cf32* samples, size_t columns,
                    const bool* wanted, cf32* fits, cf32* slopes, float* terms)
{
    align_trainings(basis, {1, 1, columns, samples, false}, &cfo, wanted, fits, slopes, terms);
}

void align_trainings(const TrainingBasis& bases, const TrainingStack& stack, const double* cfo,
                     const bool* wanted, cf32* fits, cf32* slopes, float* terms)
{
    HWY_DYNAMIC_DISPATCH(align)(bases, stack, cfo, wanted, fits, slopes, terms);
}

void score_offsets(const TrainingBasis& bases, const TrainingStack& stack, const double* offsets,
                   size_t count, float* scores)
{
    HWY_DYNAMIC_DISPATCH(score)(bases, stack, offsets, count, scores);
}

} // namespace gr::arraysync
#endif
