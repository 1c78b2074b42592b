#include <gnuradio/arraysync/align_training.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "align_training.cc"
#include <hwy/foreach_target.h>

#include "lane_fft.h"
#include "small_matrix.h"

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

/// Correlates `Count` rows of the basis with the samples and their timed copies, which alternate.
template <size_t Count>
HWY_INLINE void correlate(const cf32* basis, size_t rows, const CVec* samples, CVec* out)
{
    CVec sums[2 * Count];
#pragma GCC unroll 10
    for (CVec& sum : sums)
        sum = zeros();
    for (size_t r = 0; r < rows; ++r) {
        const CVec plain = samples[2 * r], timed = samples[2 * r + 1];
#pragma GCC unroll 5
        for (size_t i = 0; i < Count; ++i) {
            const CVec weight = splat(basis[i * rows + r]);
            sums[2 * i] = mul_add(weight, plain, sums[2 * i]);
            sums[2 * i + 1] = mul_add(weight, timed, sums[2 * i + 1]);
        }
    }
#pragma GCC unroll 10
    for (size_t i = 0; i < 2 * Count; ++i)
        out[i] = sums[i];
}

/// Takes `Most` rows of the basis at a time, as the registers allow, and then the rest.
template <size_t Most>
void correlate_all(const cf32* basis, size_t count, size_t rows, const CVec* samples, CVec* out)
{
    for (; count >= Most; count -= Most, basis += Most * rows, out += 2 * Most)
        correlate<Most>(basis, rows, samples, out);
    if constexpr (Most > 1)
        correlate_all<Most - 1>(basis, count, rows, samples, out);
}

} // namespace

// Columns lie along the lanes.
void align(const TrainingBasis& basis, double cfo, const cf32* samples, size_t columns,
           const bool* wanted, cf32* fits, cf32* slopes, float* terms)
{
    const size_t rows = basis.rows, dimensions = basis.dimensions;
    thread_local std::vector<float> memory, angles;
    thread_local std::vector<cf32> turns;
    CVec *const tile = vectors_in(memory, 2 * (rows + dimensions)), *const sums = tile + 2 * rows;
    angles.assign(basis.times, basis.times + rows);
    angles.resize(rows + lanes);
    turns.resize(rows + lanes);
    for (size_t r = 0; r < rows; r += lanes) {
        const Vec angle = hn::Mul(hn::LoadU(floats, &angles[r]), hn::Set(floats, float(-cfo)));
        store({hn::Cos(floats, angle), hn::Sin(floats, angle)}, &turns[r]);
    }
    if (wanted) {
        std::fill_n(terms, 4 * columns, 0.f);
        for (cf32* out : {fits, slopes})
            std::fill_n(out, out ? dimensions * columns : 0, cf32());
    }
    for (size_t first = 0; first < columns; first += lanes) {
        if (wanted &&
            (first = std::find(wanted + first, wanted + columns, true) - wanted) == columns)
            break;
        const size_t count = std::min(lanes, columns - first);
        float flags[lanes] = {};
        for (size_t i = 0; i < count; ++i)
            flags[i] = !wanted || wanted[first + i];
        const Vec keep = hn::LoadU(floats, flags), zero = hn::Zero(floats);
        Vec received = zero, explained = zero, gradient = zero, curvature = zero;
        for (size_t r = 0, index = first; r < rows; ++r, index += columns) {
            const CVec v = load(samples + index, rows * columns - index);
            tile[2 * r] = mul(mul(v, keep), splat(turns[r]));
            tile[2 * r + 1] = mul(tile[2 * r], hn::Set(floats, basis.times[r]));
            received = hn::Add(received, power_add(tile[2 * r], zero));
            curvature = hn::Add(curvature, power_add(tile[2 * r + 1], zero));
        }
        correlate_all<lanes >= 16 ? 5 : 2>(basis.adjoint, dimensions, rows, tile, sums);
        for (size_t d = 0; d < dimensions; ++d) {
            const CVec fit = sums[2 * d], slope = sums[2 * d + 1];
            if (fits)
                store(fit, fits + d * columns + first, count);
            if (slopes)
                store(slope, slopes + d * columns + first, count);
            explained = power_add(fit, explained);
            gradient = hn::Add(gradient, conj_mul_add(fit, slope, zeros()).im);
            curvature = hn::Sub(curvature, power_add(slope, zero));
        }
        store_first(received, count, terms + first);
        store_first(explained, count, terms + columns + first);
        store_first(gradient, count, terms + 2 * columns + first);
        store_first(curvature, count, terms + 3 * columns + first);
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(align);

void align_training(const TrainingBasis& basis, double cfo, const cf32* samples, size_t columns,
                    const bool* wanted, cf32* fits, cf32* slopes, float* terms)
{
    HWY_DYNAMIC_DISPATCH(align)(basis, cfo, samples, columns, wanted, fits, slopes, terms);
}

} // namespace gr::arraysync
#endif
