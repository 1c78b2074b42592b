#include <gnuradio/arraysync/common_phase.h>

#include <gnuradio/arraysync/matrix_entries.h>

#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/common_phase.cc"
#include <hwy/foreach_target.h>

#include "simd/antenna_rows.h"
#include "simd/buffer.h"
#include "simd/lane_fft.h"
#include "simd/phasor.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Prefetches `count` values that lie `ahead` of `from`, where there need not be any.
template <typename T>
HWY_INLINE void fetch(const T* from, size_t ahead, size_t count)
{
    const std::uintptr_t first = reinterpret_cast<std::uintptr_t>(from) + ahead * sizeof(T);
    for (size_t byte = 0; byte < count * sizeof(T); byte += 64)
        __builtin_prefetch(reinterpret_cast<const void*>(first + byte), 0, 2);
}

void snapshots_to_chains(const cf32* snapshots, size_t chains, size_t samples, cf32* out,
                         size_t stride)
{
    const Packing packing(chains);
    for (size_t n = 0; n < samples; n += lanes) {
        fetch(snapshots + n * chains, 512, lanes * chains);
        for (size_t m = 0; m < chains; ++m)
            fetch(out + m * stride + n, 128, lanes);
        to_antenna_rows(snapshots + n * chains, std::min(lanes, samples - n), packing, out + n,
                        stride, [](CVec row) HWY_ATTR { return row; });
    }
}

void unwind_bins(const cf32* in, size_t count, double phase, double advance, cf32* out)
{
    const double turns = phase * (0.5 / M_PI);
    const Vec common = hn::Set(floats, float(std::rint(turns) - turns));
    const Vec slope = hn::Set(floats, float(-advance / double(count)));
    for (size_t c = 0; c < count; c += lanes) {
        const CVec turn = phasor(hn::MulAdd(signed_carriers(c, count), slope, common));
        store(mul(load(in + c, count - c), turn), out + c, count - c);
    }
}

void unwind_chains(const cf32* in, const double* phase, const cf32* mix, size_t chains,
                   size_t samples, cf32* out)
{
    constexpr size_t block = 4 * lanes;
    thread_local std::vector<float> memory;
    // Short frames come in batches, where the next one follows.
    const size_t ahead = chains * samples <= 8192 ? chains * samples : 4 * block;
    CVec* const turned = vectors_in(memory, chains * block / lanes);
    for (size_t first = 0; first < samples; first += block) {
        const size_t count = std::min(block, samples - first);
        // Whole turns go in double precision; those of the first sample serve its neighbours too.
        const double whole = std::rint(phase[first] * (0.5 / M_PI));
        HWY_ALIGN float turns[block] = {};
        for (size_t i = 0; i < count; ++i)
            turns[i] = float(whole - phase[first + i] * (0.5 / M_PI));
        fetch(phase + first, std::min(samples, ahead), block);
        CVec phasors[block / lanes];
#pragma GCC unroll 4
        for (size_t v = 0; v < block / lanes; ++v)
            phasors[v] = phasor(hn::Load(floats, turns + v * lanes));
        for (size_t row = 0; row < chains; ++row) {
            const size_t at = row * samples + first;
            CVec sums[block / lanes];
            fetch(in + at, ahead, block);
#pragma GCC unroll 4
            for (size_t v = 0, i = 0; v < block / lanes; ++v, i += lanes) {
                const CVec own =
                    i < count ? mul(load(in + at + i, count - i), phasors[v]) : zeros();
                turned[row * block / lanes + v] = own;
                sums[v] = mul(own, splat(mix[row * chains + row]));
            }
            for (size_t m = 0; m < row; ++m) {
                const CVec weight = splat(mix[row * chains + m]);
#pragma GCC unroll 4
                for (size_t v = 0; v < block / lanes; ++v)
                    sums[v] = mul_add(weight, turned[m * block / lanes + v], sums[v]);
            }
#pragma GCC unroll 4
            for (size_t v = 0, i = 0; v < block / lanes; ++v, i += lanes)
                if (i < count)
                    store(sums[v], out + at + i, count - i);
        }
    }
}

void sum_conjugate_products(const cf32* weights, const cf32* in, size_t stride, size_t terms,
                            size_t length, cf32* out)
{
    for (size_t n = 0; n < length; n += lanes) {
        const size_t count = std::min(lanes, length - n);
        CVec sum = zeros();
        for (size_t m = 0; m < terms; ++m)
            sum = conj_mul_add(load(weights + m * length + n, count),
                               load(in + m * stride + n, count), sum);
        store(sum, out + n, count);
    }
}

void multiply_each(const cf32* first, const cf32* second, size_t length, cf32* out)
{
    for (size_t n = 0; n < length; n += lanes) {
        const size_t count = std::min(lanes, length - n);
        store(mul(load(first + n, count), load(second + n, count)), out + n, count);
    }
}

void sum_steered_powers(const cf32* in, const cf32* steering, size_t chains, size_t symbols,
                        size_t length, float* out)
{
    for (size_t next = 0; next < length; next += lanes) {
        // The last vector overlaps the one before, which is quicker than padding it.
        const size_t count = std::min(lanes, length), n = std::min(next, length - count);
        Vec power = hn::Zero(floats);
        for (size_t m = 0; m < chains; ++m) {
            CVec sum = zeros();
            for (size_t s = 0; s < symbols; ++s)
                sum = mul_add(splat(steering[s]), load(in + (m * symbols + s) * length + n, count),
                              sum);
            power = power_add(sum, power);
        }
        store_first(power, count, out + n);
    }
}

void correlate_with_model(const cf32* received, const cf32* model, size_t chains, size_t samples,
                          cf32* correlation, float* information)
{
    const Vec two = hn::Set(floats, 2);
    for (size_t n = 0; n < samples; n += lanes) {
        const size_t count = std::min(lanes, samples - n);
        CVec sum = zeros();
        Vec power = hn::Zero(floats);
        for (size_t m = 0; m < chains; ++m) {
            const CVec expected = load(model + m * samples + n, count);
            sum = conj_mul_add(expected, load(received + m * samples + n, count), sum);
            power = power_add(expected, power);
        }
        store(mul(sum, two), correlation + n, count);
        store_first(hn::Mul(power, two), count, information + n);
    }
}

void blind_scatter(const cf32* received, const cf32* model, const cf32* correlation,
                   const float* information, size_t chains, size_t samples, cf32* residual,
                   cf32* removed)
{
    thread_local Buffer memory;
    cf32 *const errors = memory.resize(2 * chains * samples), *const units =
                                                                  errors + chains * samples;
    for (size_t n = 0; n < samples; n += lanes) {
        const size_t count = samples - n;
        const Vec inverse = reciprocal(load_first(information + n, count));
        const CVec turned = {hn::Set(floats, 1), hn::Mul(load(correlation + n, count).im, inverse)};
        const Vec to_unit = hn::Sqrt(hn::Add(inverse, inverse));
        for (size_t at = n; at < chains * samples; at += samples) {
            const CVec expected = load(model + at, count);
            store(sub(load(received + at, count), mul(expected, turned)), errors + at, count);
            store(mul(expected, to_unit), units + at, count);
        }
    }
    for (size_t row = 0; row < chains; ++row)
        for (size_t m = 0; m <= row; ++m)
            for (const auto& [rows, scatter] : {std::pair(errors, residual), {units, removed}}) {
                const cf32 sum = inner_product(rows + m * samples, rows + row * samples, samples);
                scatter[m * chains + row] = std::conj(sum), scatter[row * chains + m] = sum;
            }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(snapshots_to_chains);
HWY_EXPORT(unwind_bins);
HWY_EXPORT(unwind_chains);
HWY_EXPORT(correlate_with_model);
HWY_EXPORT(blind_scatter);
HWY_EXPORT(sum_conjugate_products);
HWY_EXPORT(multiply_each);
HWY_EXPORT(sum_steered_powers);

void split_chains(const cf32* snapshots, size_t chains, size_t samples, cf32* out, size_t stride)
{
    HWY_DYNAMIC_DISPATCH(snapshots_to_chains)(snapshots, chains, samples, out, stride);
}

void unwind_carriers(const cf32* in, size_t count, double phase, double advance, cf32* out)
{
    HWY_DYNAMIC_DISPATCH(unwind_bins)(in, count, phase, advance, out);
}

void steered_power(const cf32* in, const cf32* steering, size_t chains, size_t symbols,
                   size_t count, float* out)
{
    HWY_DYNAMIC_DISPATCH(sum_steered_powers)(in, steering, chains, symbols, count, out);
}

void multiply(const cf32* first, const cf32* second, size_t count, cf32* out)
{
    HWY_DYNAMIC_DISPATCH(multiply_each)(first, second, count, out);
}

void conjugate_sum(const cf32* weights, const cf32* in, size_t stride, size_t terms, size_t count,
                   cf32* out)
{
    HWY_DYNAMIC_DISPATCH(sum_conjugate_products)(weights, in, stride, terms, count, out);
}

void chain_power(const cf32* in, size_t chains, size_t samples, float* out)
{
    column_energy(in, chains, samples, out);
}

void unwind_and_mix(const cf32* in, const double* phase, const cf32* mix, size_t chains,
                    size_t samples, cf32* out)
{
    HWY_DYNAMIC_DISPATCH(unwind_chains)(in, phase, mix, chains, samples, out);
}

void correlate_chains(const cf32* received, const cf32* model, size_t chains, size_t samples,
                      cf32* correlation, float* information)
{
    HWY_DYNAMIC_DISPATCH(correlate_with_model)
    (received, model, chains, samples, correlation, information);
}

void phase_blind_scatter(const cf32* received, const cf32* model, const cf32* correlation,
                         const float* information, size_t chains, size_t samples, cf32* residual,
                         cf32* removed)
{
    HWY_DYNAMIC_DISPATCH(blind_scatter)
    (received, model, correlation, information, chains, samples, residual, removed);
}

} // namespace gr::arraysync
#endif
