#include <gnuradio/arraysync/static_channel.h>

#include <gnuradio/arraysync/matrix_entries.h>
#include <gnuradio/arraysync/matrix_product.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "backend/static_channel.cc"
#include <hwy/foreach_target.h>

#include "simd/aligned_vector.h"
#include "simd/antenna_rows.h"
#include "simd/buffer.h"
#include "simd/lane_fft.h"
#include "simd/phasor.h"
#include "simd/prefetch.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

constexpr size_t fetched_ahead = 1024; // numbers

// Each lane has one symbol of one antenna, so that a single antenna fills the vectors too.
void spectra_of_frame(const SpectraShape& shape, const cf32* samples, size_t symbol_len,
                      double time, double cycles, cf32* spectra, float* energy)
{
    const size_t length = shape.fft_len, antennas = shape.antennas;
    const Packing packing(antennas);
    thread_local std::vector<float> memory;
    thread_local AlignedVector<cf32> staging;
    CVec *const work = vectors_in(memory, 3 * length), *const placed = work + 2 * length;
    staging.resize((lanes + 1) * length);
    cf32 *const rows = staging.data(), *const turns = rows + lanes * length;
    fill_phasors(-cycles, 1 / std::sqrt(double(length)), length, turns);
    const LaneFft& fft = LaneFft::kept(length);
    for (size_t s = 0; s < shape.symbols; s += packing.slots)
        for (size_t m = 0; m < antennas; m += lanes) {
            const size_t symbols = std::min(packing.slots, shape.symbols - s);
            const size_t columns = std::min(lanes, antennas - m), first = s * antennas + m;
            float starts[lanes] = {}, totals[lanes];
            for (size_t slot = 0; slot < symbols; ++slot) {
                const size_t row = (s + slot) * symbol_len;
                packing.place(samples + row * antennas, length, m, slot, placed);
                const double start = cycles * (time + double(row));
                std::fill_n(starts + slot * packing.width, columns,
                            float(std::nearbyint(start) - start));
            }
            const CVec turn = phasor(hn::LoadU(floats, starts));
            const size_t later = std::min(packing.slots, shape.symbols - s - symbols);
            Prefetcher next(samples + (later ? s + symbols : 0) * symbol_len * antennas +
                                m * length,
                            later ? (later - 1) * symbol_len * antennas + length * columns : 0);
            Prefetcher written(spectra + first * length, symbols * columns * length);
            Vec sum = hn::Zero(floats);
            fft.stream(
                [&](size_t n) HWY_ATTR {
                    next.step(), written.step(), written.step();
                    return mul(staged(placed + n), splat(turns[n]));
                },
                work, work + length,
                [&](size_t c, CVec bin) HWY_ATTR {
                    next.step(), next.step();
                    sum = power_add(bin, sum);
                    placed[c] = mul(bin, turn);
                });
            hn::StoreU(sum, floats, totals);
            // Lanes that hold no antenna would leave gaps between the symbols.
            const bool gapless = columns == packing.width || symbols == 1;
            store_columns(gapless ? spectra + first * length : rows,
                          (symbols - 1) * packing.width + columns, length,
                          [&](size_t c) HWY_ATTR { return placed[c]; });
            for (size_t slot = 0; slot < symbols; ++slot) {
                const size_t lane = slot * packing.width, at = first + slot * antennas;
                std::copy_n(totals + lane, columns, energy + at);
                if (!gapless)
                    std::copy_n(rows + lane * length, columns * length, spectra + at * length);
            }
        }
}

void combine_frame(const SpectraShape& shape, const cf32* spectra, const cf32* weights, cf32* out)
{
    const size_t length = shape.fft_len, size = shape.antennas * length;
    const size_t ahead = std::min(std::max(size, fetched_ahead), shape.symbols * size);
    Prefetcher next(spectra + ahead, shape.symbols * size - ahead);
    for (size_t s = 0; s < shape.symbols; ++s, spectra += size)
        for (size_t c = 0; c < length; c += lanes) {
            CVec sum = zeros();
            for (size_t at = c; at < size; at += length, next.step(), next.step())
                sum = mul_add(load(weights + at, length - c), load(spectra + at, length - c), sum);
            store(sum, out + s * length + c, length - c);
        }
}

void correlate_frame(const SpectraShape& shape, const cf32* spectra, const cf32* sent,
                     const double* phases, const double* delays, cf32* sums, float* strength)
{
    const size_t length = shape.fft_len;
    const size_t vectors = vectors_for(length), size = shape.antennas * length;
    thread_local std::vector<float> memory;
    // A few symbols at a time, so that the spectra are read nearly in order.
    constexpr size_t block = 4;
    CVec references[block];
    CVec* const totals = vectors_in(memory, (shape.antennas + 1) * vectors);
    std::fill_n(totals, (shape.antennas + 1) * vectors, zeros());
    const size_t ahead = std::min(block, shape.symbols) * size;
    Prefetcher next(spectra + ahead, shape.symbols * size - ahead);
    for (size_t first = 0; first < shape.symbols; first += block) {
        const size_t count = std::min(block, shape.symbols - first);
        CVec* total = totals;
        for (size_t c = 0; c < length; c += lanes, ++total) {
            const Vec carrier = signed_carriers(c, length);
            for (size_t i = 0, s = first; i < count; ++i, ++s) {
                const double turns = phases[s] * (0.5 / M_PI);
                const Vec slope = hn::Set(floats, -float(delays[s]) / float(length));
                const Vec common = hn::Set(floats, float(turns - std::nearbyint(turns)));
                const CVec symbol = load(sent + s * length + c, length - c);
                references[i] = mul(symbol, phasor(hn::MulAdd(slope, carrier, common)));
                total->re = power_add(symbol, total->re);
            }
            for (const cf32* from = spectra + first * size + c; from < spectra + (first + 1) * size;
                 from += length) {
                CVec sum = *++total;
                for (size_t i = 0; i < count; ++i, next.step(), next.step())
                    sum = conj_mul_add(references[i], load(from + i * size, length - c), sum);
                *total = sum;
            }
        }
    }
    const CVec* total = totals;
    for (size_t c = 0; c < length; c += lanes, ++total) {
        store_first(total->re, length - c, strength + c);
        for (size_t m = 0; m < shape.antennas; ++m)
            store(*++total, sums + m * length + c, length - c);
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(spectra_of_frame);
HWY_EXPORT(combine_frame);
HWY_EXPORT(correlate_frame);

void symbol_spectra(const SpectraShape& shape, const cf32* samples, size_t symbol_len, double time,
                    double cycles, cf32* spectra, float* energy)
{
    HWY_DYNAMIC_DISPATCH(spectra_of_frame)
    (shape, samples, symbol_len, time, cycles, spectra, energy);
}

void combine_antennas(const SpectraShape& shape, const cf32* spectra, const cf32* weights,
                      cf32* out)
{
    HWY_DYNAMIC_DISPATCH(combine_frame)(shape, spectra, weights, out);
}

void correlate_carriers(const SpectraShape& shape, const cf32* spectra, const cf32* sent,
                        const double* phases, const double* delays, cf32* sums, float* strength)
{
    HWY_DYNAMIC_DISPATCH(correlate_frame)(shape, spectra, sent, phases, delays, sums, strength);
}

void weighted_gram(const cf32* rows, size_t count, size_t length, const float* weights, cf32* out)
{
    thread_local AlignedVector<cf32> weighted;
    weighted.resize(count * length);
    scale_columns(rows, count, length, weights, weighted.data());
    multiply_to_hermitian({weighted.data(), count, length},
                          MatrixView{rows, count, length}.adjoint(), out);
}

} // namespace gr::arraysync
#endif
