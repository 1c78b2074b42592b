#include <gnuradio/arraysync/common_phase.h>

#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "common_phase.cc"
#include <hwy/foreach_target.h>

#include "simd.h"

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

void unwind_chains(const cf32* in, const double* phase, const cf32* mix, size_t chains,
                   size_t samples, cf32* out)
{
    constexpr double turn = 6.283185307179586;
    for (size_t n = 0; n < samples; n += lanes) {
        const size_t count = std::min(lanes, samples - n);
        // Whole turns go in double precision; those of the first lane serve its neighbours too.
        const double turns = turn * std::rint(phase[n] * (1 / turn));
        float angles[lanes] = {};
        if (count == lanes)
            for (size_t i = 0; i < lanes; ++i)
                angles[i] = float(turns - phase[n + i]);
        else
            for (size_t i = 0; i < count; ++i)
                angles[i] = float(turns - phase[n + i]);
        const Vec angle = hn::LoadU(floats, angles);
        const CVec phasor = {hn::Cos(floats, angle), hn::Sin(floats, angle)};
        for (size_t row = 0; row < chains; ++row) {
            CVec sum = zeros();
            for (size_t m = 0; m <= row; ++m)
                sum = mul_add(splat(mix[row * chains + m]), load(in + m * samples + n, count), sum);
            store(mul(sum, phasor), out + row * samples + n, count);
        }
    }
}

HWY_INLINE void store_reals(Vec values, float* to, size_t count)
{
    if (count == lanes)
        return hn::StoreU(values, floats, to);
    float padded[lanes];
    hn::StoreU(values, floats, padded);
    std::copy_n(padded, count, to);
}

HWY_INLINE Vec load_reals(const float* from, size_t count)
{
    if (count == lanes)
        return hn::LoadU(floats, from);
    float padded[lanes] = {};
    std::copy_n(from, count, padded);
    return hn::LoadU(floats, padded);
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

void sum_chain_powers(const cf32* in, size_t chains, size_t samples, float* out)
{
    for (size_t n = 0; n < samples; n += lanes) {
        const size_t count = std::min(lanes, samples - n);
        Vec sum = hn::Zero(floats);
        for (size_t m = 0; m < chains; ++m)
            sum = power_add(load(in + m * samples + n, count), sum);
        store_reals(sum, out + n, count);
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
        store_reals(power, out + n, count);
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
        store_reals(hn::Mul(power, two), information + n, count);
    }
}

/// Adds the lower triangle of the scatter of `chains` rows, each `length` real parts and then
/// `length` imaginary ones.
void add_split_scatter(const float* rows, size_t chains, size_t length, size_t used, cf32* scatter)
{
    const auto at = [&](size_t m, size_t n) {
        const float* real = rows + 2 * m * length + n;
        return CVec{hn::LoadU(floats, real), hn::LoadU(floats, real + length)};
    };
    for (size_t row = 0; row < chains; ++row)
        for (size_t m = 0; m <= row; ++m) {
            CVec sum = zeros();
            for (size_t n = 0; n < used; n += lanes)
                sum = conj_mul_add(at(m, n), at(row, n), sum);
            scatter[row * chains + m] += total(sum);
        }
}

void blind_scatter(const cf32* received, const cf32* model, const cf32* correlation,
                   const float* information, size_t chains, size_t samples, cf32* residual,
                   cf32* removed)
{
    constexpr size_t block = 256;
    thread_local std::vector<float> scratch;
    scratch.resize(4 * chains * block);
    float *errors = scratch.data(), *directions = errors + 2 * chains * block;
    const auto keep = [](CVec value, float* real) {
        hn::StoreU(value.re, floats, real);
        hn::StoreU(value.im, floats, real + block);
    };
    std::fill_n(residual, chains * chains, cf32());
    std::fill_n(removed, chains * chains, cf32());
    for (size_t first = 0; first < samples; first += block) {
        const size_t used = std::min(block, samples - first);
        for (size_t i = 0; i < used; i += lanes) {
            const size_t n = first + i, count = std::min(lanes, samples - n);
            const Vec one = hn::Set(floats, 1);
            const Vec inverse =
                hn::Div(one, hn::Max(load_reals(information + n, count), hn::Set(floats, 1e-30f)));
            const CVec turned = {one, hn::Mul(load(correlation + n, count).im, inverse)};
            const Vec to_unit = hn::Sqrt(hn::Add(inverse, inverse));
            for (size_t m = 0; m < chains; ++m) {
                const CVec expected = load(model + m * samples + n, count);
                keep(sub(load(received + m * samples + n, count), mul(expected, turned)),
                     errors + 2 * m * block + i);
                keep(mul(expected, to_unit), directions + 2 * m * block + i);
            }
        }
        add_split_scatter(errors, chains, block, used, residual);
        add_split_scatter(directions, chains, block, used, removed);
    }
    for (cf32* matrix : {residual, removed})
        for (size_t row = 0; row < chains; ++row)
            for (size_t m = 0; m < row; ++m)
                matrix[m * chains + row] = std::conj(matrix[row * chains + m]);
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(unwind_chains);
HWY_EXPORT(correlate_with_model);
HWY_EXPORT(blind_scatter);
HWY_EXPORT(sum_conjugate_products);
HWY_EXPORT(sum_chain_powers);
HWY_EXPORT(multiply_each);
HWY_EXPORT(sum_steered_powers);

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
    HWY_DYNAMIC_DISPATCH(sum_chain_powers)(in, chains, samples, out);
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
