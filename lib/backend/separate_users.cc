#include <gnuradio/arraysync/separate_users.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "backend/separate_users.cc"
#include <hwy/foreach_target.h>

#include "backend/user_coupling.h"
#include "simd/lane_windows.h"
#include "simd/phasor.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

namespace
{

constexpr int most_iterations = 200;
constexpr float error_over_noise = 0.03f;

/// The normal equations' diagonal and its inverse, both zero on unused carriers, and each carrier's
/// LMMSE error. Each is (users, fft_len).
struct Carriers {
    float *diagonal, *inverse, *error;
};

/// Inverts a positive definite matrix in each lane by Gauss-Jordan. No true pivot is below 1.
void invert(CVec* a, size_t size)
{
    const Vec one = hn::Set(floats, 1);
    for (size_t p = 0; p < size; ++p) {
        CVec* const pivots = a + p * size;
        const Vec scale = hn::Div(one, hn::Max(pivots[p].re, one));
        pivots[p] = splat(1);
        for (size_t q = 0; q < size; ++q)
            pivots[q] = mul(pivots[q], scale);
        for (CVec* row = a; row < a + size * size; row += size) {
            if (row == pivots)
                continue;
            const CVec factor = sub(zeros(), row[p]);
            row[p] = zeros();
            for (size_t q = 0; q < size; ++q)
                row[q] = mul_add(factor, pivots[q], row[q]);
        }
    }
}

/// Takes the offsets as equal: their difference only moves interference between neighbouring
/// carriers. `memory` is room for users·(users + 1) vectors.
void rate_carriers(UplinkShape shape, const bool* used, const Coupling& coupling, CVec* memory,
                   const Carriers& out, float* sinr)
{
    const size_t users = shape.users, n = shape.fft_len;
    const Vec zero = hn::Zero(floats), one = hn::Set(floats, 1);
    CVec *const a = memory, *const own = a + users * users; // whether it is used, and its gain
    for (size_t c = 0; c < n; c += lanes) {
        for (size_t k = 0; k < users; ++k) {
            float flags[lanes] = {};
            std::copy_n(used + k * n + c, std::min(lanes, n - c), flags);
            own[k].re = hn::LoadU(floats, flags);
        }
        for (size_t k = 0; k < users; ++k) {
            for (size_t q = 0; q < users; ++q)
                a[k * users + q] = keep_if(hn::Gt(hn::Mul(own[k].re, own[q].re), zero),
                                           load(coupling.gram(k, q) + c));
            own[k].im = a[k * users + k].re;
            a[k * users + k].re = hn::Add(own[k].im, one);
        }
        invert(a, users);
        for (size_t k = 0, i = c; k < users; ++k, i += n) {
            const auto heard = hn::Gt(own[k].im, zero);
            const Vec diagonal = hn::Add(own[k].im, one);
            const Vec error = hn::Min(a[k * users + k].re, hn::Set(floats, 0.999f));
            store_first(hn::IfThenElseZero(heard, diagonal), n - c, out.diagonal + i);
            store_first(hn::IfThenElseZero(heard, hn::Div(one, diagonal)), n - c, out.inverse + i);
            store_first(error, n - c, out.error + i);
            store_first(hn::IfThenElseZero(heard, hn::Sub(hn::Div(one, error), one)), n - c,
                        sinr + i);
        }
    }
}

/// The weighted energy of the residual at which the error is far below the noise.
float small_residual(const Carriers& carriers, size_t size)
{
    float amplification = 1; // of the residual into the error, where the users are most alike
    for (size_t i = 0; i < size; ++i)
        amplification = std::max(amplification, carriers.error[i] * carriers.diagonal[i]);
    return error_over_noise * float(size) / amplification;
}

/// Conjugate gradients with a diagonal preconditioner, until one more plain step will do. `memory`
/// holds the residual, whose weighted energy is `energy`, and the solution. Two more such vectors
/// and the coupling's room follow.
void solve(const Coupling& coupling, const Carriers& carriers, size_t size, Vec energy, float goal,
           CVec* memory)
{
    CVec *const residual = memory, *const x = residual + size;
    CVec *const step = x + size, *const image = step + size;
    const float *const diagonal = carriers.diagonal, *const inverse = carriers.inverse;
    const Vec zero = hn::Zero(floats), one = hn::Set(floats, 1);
    Vec last = one;
    auto unfinished = hn::FirstN(floats, lanes);
    for (int iteration = 0; iteration < most_iterations; ++iteration) {
        // The plain step needs no product. Expect it to gain as much as the last one.
        const Vec expected = hn::Mul(energy, hn::Min(hn::Div(energy, last), one));
        unfinished =
            hn::And(unfinished, hn::Gt(expected, iteration ? hn::Set(floats, goal) : zero));
        if (hn::AllFalse(floats, unfinished))
            break;
        const Vec keep = hn::IfThenElseZero(unfinished, hn::Div(energy, last));
        for (size_t i = 0; i < size; ++i) {
            const CVec plain = mul(residual[i], hn::Set(floats, inverse[i]));
            step[i] = iteration ? add(plain, mul(step[i], keep)) : plain;
        }
        Vec curvature = zero;
        coupling.leak(step, image, image + size, [=, &curvature](size_t i, CVec leaked) {
            const CVec all = add(leaked, mul(step[i], hn::Set(floats, diagonal[i])));
            curvature = hn::Add(curvature, conj_mul(step[i], all).re);
            image[i] = all;
        });
        const Vec length = hn::IfThenElseZero(unfinished, hn::Div(energy, curvature));
        last = energy, energy = zero;
        for (size_t i = 0; i < size; ++i) {
            x[i] = add(x[i], mul(step[i], length));
            residual[i] = sub(residual[i], mul(image[i], length));
            energy = hn::MulAdd(power_of(residual[i]), hn::Set(floats, inverse[i]), energy);
        }
    }
}

} // namespace

// Symbols lie along the lanes.
void separate(UplinkShape shape, const UplinkChannel& channel, cf32* symbols, float* sinr)
{
    const size_t users = shape.users, n = shape.fft_len, size = users * n;
    thread_local std::vector<float> memory, ratings;
    thread_local Buffer tables, phasors;
    CVec* const residual =
        vectors_in(memory, std::max(4 * size + Coupling::room(shape), users * (users + 1)));
    CVec* const x = residual + size;
    ratings.resize(3 * size);
    const Carriers carriers{&ratings[0], &ratings[size], &ratings[2 * size]};
    const Coupling coupling(shape, channel, tables);
    rate_carriers(shape, channel.used, coupling, residual, carriers, sinr);
    const float goal = small_residual(carriers, size);
    // This moves the first tap's delay from the channel into the symbols.
    cf32 *const delay = phasors.resize(n + size), *const unbias = delay + n;
    fill_phasors(-shape.first_delay / double(n), 1, n, delay);
    for (size_t first = 0; first < size; first += n)
        for (size_t c = 0; c < n; ++c)
            unbias[first + c] = std::conj(delay[c]) * (1 / (1 - carriers.error[first + c]));
    for (size_t first = 0; first < shape.symbols; first += lanes) {
        const size_t count = std::min(lanes, shape.symbols - first);
        Vec energy = hn::Zero(floats);
        for (size_t k = 0, i = 0; k < users; ++k) {
            const cf32* rows[lanes]; // Spare lanes repeat the last symbol.
            for (size_t s = 0; s < lanes; ++s)
                rows[s] = symbols + (k * shape.symbols + first + std::min(s, count - 1)) * n;
            for_each_column(rows, 0, n, [&](CVec column) {
                residual[i] = mul(column, splat(delay[i - k * n]));
                x[i] = zeros();
                energy = hn::MulAdd(power_of(column), hn::Set(floats, carriers.inverse[i]), energy);
                ++i;
            });
        }
        if (users > 1)
            solve(coupling, carriers, size, energy, goal, residual);
        for (size_t k = 0; k < users; ++k) {
            const Vec phases = load_first(channel.phases + k * shape.symbols + first, count);
            const CVec turn = phasor(hn::Mul(phases, hn::Set(floats, float(-0.5 / M_PI))));
            cf32* const own = symbols + (k * shape.symbols + first) * n;
            store_columns(own, count, n, [&](size_t c) {
                const size_t i = k * n + c;
                const CVec last_step = mul(residual[i], hn::Set(floats, carriers.inverse[i]));
                return mul(mul(add(x[i], last_step), turn), splat(unbias[i]));
            });
        }
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(separate);

void separate_users(UplinkShape shape, const UplinkChannel& channel, cf32* symbols, float* sinr)
{
    HWY_DYNAMIC_DISPATCH(separate)(shape, channel, symbols, sinr);
}

} // namespace gr::arraysync
#endif
