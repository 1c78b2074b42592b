#include "frontend/run_sums.h"

#include "linalg/householder_eigen.h"
#include "simd/aligned_vector.h"

#include <gnuradio/arraysync/row_fft.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "frontend/run_sums.cc"
#include <hwy/foreach_target.h>

#include "frontend/directions.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

// Directions this far below the strongest hold only rounding errors.
constexpr float weakest_direction = 1e-5f;

Directions lay_out(const cf32* samples, size_t count, size_t antennas)
{
    thread_local AlignedVector<float> memory;
    const size_t width = std::min(antennas, most), filled = whole_vectors(count);
    const size_t pitch = ((filled / lanes + 1) | 1) * lanes;
    memory.resize(3 * width * pitch);
    const Directions x{memory.data(), width, pitch};
    const cf32* const snapshots = main_directions(samples, count, antennas);
    const cf32* starts[lanes];
    for (size_t i = 0; i < lanes; ++i)
        starts[i] = snapshots + i * width;
    // Reading on into the next snapshot keeps the transposition whole.
    constexpr size_t square = std::max<size_t>(lanes / 2, 1);
    for (size_t n = 0; n < filled; n += lanes) {
        size_t r = 0;
        for_each_column(starts, n * width, (width + square - 1) / square * square,
                        [&](CVec column) {
                            if (r < width)
                                x.set(r++, n, column);
                        });
    }
    for (size_t row = 0; row < 3 * width; ++row)
        std::fill_n(x.data + row * pitch + filled, lanes, 0.f);
    return x;
}

/// Turns `x` into its principal directions at unit power, and fills in their powers.
void whiten(Directions& x, size_t count)
{
    cf32 covariance[most * most], vectors[most * most], gains[most * most] = {};
    float levels[most];
    correlate(x, {0, count}, 0, covariance);
    householder_eigen(covariance, x.rank, levels, vectors);
    const float least = std::max(weakest_direction * levels[x.rank - 1], 1e-13f * float(count));
    size_t rank = 0;
    for (size_t j = 0; j < x.rank; ++j) {
        if (!(levels[j] > least))
            continue;
        for (size_t i = 0; i < x.rank; ++i)
            gains[i * most + rank] = vectors[i * x.rank + j] * std::sqrt(float(count) / levels[j]);
        ++rank;
    }
    for (size_t n = 0; n < count; n += lanes) {
        CVec white[most];
        mix(x, n, gains, rank, white);
        for (size_t r = 0; r < rank; ++r) {
            x.set(r, n, white[r]);
            hn::Store(power_of(white[r]), floats, x.row(r, 2) + n);
        }
    }
    x.rank = rank;
}

void measure_colour(const Directions& x, size_t count, size_t length, float* colour)
{
    thread_local AlignedVector<cf32> pieces;
    thread_local AlignedVector<float> spectra;
    const size_t pitch = whole_vectors(length), rows = count / length;
    pieces.resize(count + 2 * lanes);
    spectra.resize(x.rank * pitch);
    float means[most];
    for (size_t r = 0; r < x.rank; ++r) {
        for (size_t n = 0; n < count; n += lanes)
            store(x.at(r, n), &pieces[n]);
        transform_rows(pieces.data(), rows, length, false, 1, pieces.data());
        Vec all = hn::Zero(floats);
        for_each_vector({0, length}, [&](size_t k, auto wanted) {
            Vec sum = hn::Zero(floats);
            for (size_t row = 0; row < rows; ++row)
                sum = hn::Add(sum, power_of(load(&pieces[row * length + k])));
            sum = hn::IfThenElseZero(wanted, sum);
            hn::Store(sum, floats, &spectra[r * pitch + k]);
            all = hn::Add(all, sum);
        });
        means[r] = total(all) / float(length) + 1e-10f;
        for (size_t j = 0; j <= r; ++j) {
            Vec sum = hn::Zero(floats);
            for (size_t k = 0; k < length; k += lanes)
                sum = hn::MulAdd(hn::Load(floats, &spectra[r * pitch + k]),
                                 hn::Load(floats, &spectra[j * pitch + k]), sum);
            colour[r * x.rank + j] = colour[j * x.rank + r] =
                std::max(total(sum) / means[r] / means[j] / float(length), 1.f);
        }
    }
}

/// `shared` is the correlation that all phases have, and `evened` the entries' inverse spread.
void measure_likeness(const Directions& x, const RunLayout& layout, const cf32* shared,
                      const float* evened, RunSums& sums)
{
    thread_local AlignedVector<float> memory;
    const size_t rank = x.rank, period = layout.period(), pitch = (period / lanes + 1) * lanes;
    memory.assign(2 * pitch, 0.f);
    float *const agreement = memory.data(), *const power = agreement + pitch;
    float common = 0;
    for (size_t s = 0; s < layout.symbols; ++s) {
        // Each symbol is judged by the others' matrix, lest its own noise favour the phase assumed.
        cf32 others[most * most] = {};
        for (size_t i = 0, e = 0; i < rank; ++i)
            for (size_t j = 0; j < rank; ++j, ++e)
                others[i * most + j] =
                    (sums.total[e] - sums.matrices[s * rank * rank + e]) * evened[e];
        for (size_t phase = 0, n = s * period; phase < period; phase += lanes, n += lanes) {
            CVec expected[most];
            mix(x, n, others, rank, expected);
            Vec alike = hn::Load(floats, agreement + phase), both = hn::Load(floats, power + phase);
            for (size_t r = 0; r < rank; ++r) {
                alike = hn::Add(alike, conj_mul(expected[r], x.at(r, n + layout.fft_len)).re);
                both = hn::Add(both, hn::Add(x.power(r, n), x.power(r, n + layout.fft_len)));
            }
            hn::Store(alike, floats, agreement + phase);
            hn::Store(both, floats, power + phase);
        }
    }
    for (size_t e = 0; e < rank * rank; ++e)
        common += (std::conj(sums.total[e]) * shared[e]).real() * evened[e];
    common *= float(layout.symbols - 1);
    sums.likeness.resize(period);
    for (size_t phase = 0; phase < period; ++phase)
        sums.likeness[phase] = (agreement[phase] - common) / (power[phase] + 1e-20f);
}

void measure_symbols(const Directions& x, const RunLayout& layout, bool covariances, RunSums& sums)
{
    const size_t entries = x.rank * x.rank, period = layout.period();
    sums.powers.resize(layout.symbols * x.rank);
    sums.covariances.resize(covariances ? layout.symbols * entries : 0);
    for (size_t s = 0; s < layout.symbols; ++s) {
        const Stretches symbol{s * period + layout.margin, period};
        for (size_t r = 0; r < x.rank; ++r) {
            Vec sum = hn::Zero(floats);
            for_each_vector(symbol, [&](size_t n, auto wanted) {
                sum = hn::Add(sum, hn::IfThenElseZero(wanted, x.power(r, n)));
            });
            sums.powers[s * x.rank + r] = total(sum) / float(period);
        }
        if (covariances)
            correlate(x, symbol, 0, &sums.covariances[s * entries]);
    }
    for (cf32& entry : sums.covariances)
        entry /= float(period);
}

} // namespace

void sum_symbols(const cf32* samples, size_t antennas, const RunLayout& layout, bool covariances,
                 RunSums& sums)
{
    Directions x = lay_out(samples, layout.samples(), antennas);
    whiten(x, layout.samples());
    const size_t entries = x.rank * x.rank, symbols = layout.symbols, lag = layout.fft_len;
    sums.rank = x.rank;
    if (!x.rank)
        return;
    sums.matrices.resize(symbols * entries);
    sums.total.assign(entries, 0);
    sums.noise.resize(entries), sums.colour.resize(entries);
    measure_colour(x, layout.samples(), 2 * layout.cp_len, sums.colour.data());
    measure_symbols(x, layout, covariances, sums);

    // What all phases share, as from a tone, is no prefix.
    const Stretches whole{0, symbols * layout.period()};
    cf32 shared[most * most];
    float all_noise[most * most], evened[most * most];
    correlate(x, whole, lag, shared);
    correlate_powers(x, whole, lag, all_noise);
    correlate_powers(x, {layout.margin, layout.cp_len, symbols, layout.period()}, lag,
                     sums.noise.data());
    for (size_t s = 0; s < symbols; ++s) {
        cf32* const matrix = &sums.matrices[s * entries];
        correlate(x, {s * layout.period() + layout.margin, layout.cp_len}, lag, matrix);
        for (size_t e = 0; e < entries; ++e)
            shared[e] -= matrix[e];
    }
    const float share = float(layout.cp_len) / float(lag);
    for (size_t e = 0; e < entries; ++e) {
        shared[e] /= float(symbols * lag);
        evened[e] = 1 / std::sqrt(sums.colour[e]);
        sums.noise[e] += std::abs(all_noise[e] - sums.noise[e]) * share * share + 1e-6f;
    }
    for (cf32* matrix = sums.matrices.data(); matrix < &sums.matrices[0] + symbols * entries;
         matrix += entries)
        for (size_t e = 0; e < entries; ++e)
            sums.total[e] += matrix[e] = (matrix[e] - float(layout.cp_len) * shared[e]) * evened[e];
    measure_likeness(x, layout, shared, evened, sums);
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(sum_symbols);

void sum_run(const cf32* samples, size_t antennas, const RunLayout& layout, bool covariances,
             RunSums& sums)
{
    HWY_DYNAMIC_DISPATCH(sum_symbols)(samples, antennas, layout, covariances, sums);
}

} // namespace gr::arraysync
#endif
