#include <gnuradio/arraysync/static_channel.h>

#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "static_channel.cc"
#include <hwy/foreach_target.h>

#include "aligned_vector.h"
#include "lane_fft.h"

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

// Each lane has one symbol of one antenna, so that a single antenna fills the vectors too.
void spectra_of_frame(const SpectraShape& shape, const cf32* samples, size_t symbol_len,
                      double time, double cycles, cf32* spectra, float* energy)
{
    const size_t length = shape.fft_len, count = shape.symbols * shape.antennas;
    thread_local std::vector<float> memory;
    thread_local AlignedVector<cf32> staging;
    CVec* const work = vectors_in(memory, 2 * length);
    staging.assign((lanes + 1) * length, 0);
    cf32 *const columns = staging.data(), *const turns = columns + lanes * length;
    fill_phasors(-cycles, 1 / std::sqrt(double(length)), length, turns);
    const LaneFft fft(length);
    for (size_t first = 0; first < count; first += lanes) {
        const size_t used = std::min(lanes, count - first);
        float angles[lanes] = {}, totals[lanes];
        for (size_t lane = 0; lane < used; ++lane) {
            const size_t row = (first + lane) / shape.antennas * symbol_len;
            const cf32* from = samples + row * shape.antennas + (first + lane) % shape.antennas;
#pragma GCC unroll 8
            for (size_t n = 0; n < length; ++n)
                std::memcpy(columns + n * lanes + lane, from + n * shape.antennas, sizeof(cf32));
            const double start = cycles * (time + double(row));
            angles[lane] = float(2 * M_PI * (std::nearbyint(start) - start));
        }
        for (size_t n = 0; n < length; ++n)
            work[n] = mul(load(columns + n * lanes), splat(turns[n]));
        const CVec* carriers = fft(work, work + length);
        const Vec angle = hn::LoadU(floats, angles);
        const CVec turn{hn::Cos(floats, angle), hn::Sin(floats, angle)};
        Vec sum = hn::Zero(floats);
        for (size_t c = 0; c < length; ++c) {
            sum = power_add(carriers[c], sum);
            store(mul(carriers[c], turn), columns + c * lanes);
        }
        hn::StoreU(sum, floats, totals);
        std::copy_n(totals, used, energy + first);
        for (size_t lane = 0; lane < used; ++lane)
#pragma GCC unroll 8
            for (size_t c = 0; c < length; ++c)
                std::memcpy(spectra + (first + lane) * length + c, columns + c * lanes + lane,
                            sizeof(cf32));
    }
}

void combine_frame(const SpectraShape& shape, const cf32* spectra, const cf32* weights, cf32* out)
{
    const size_t length = shape.fft_len;
    for (size_t s = 0; s < shape.symbols; ++s, spectra += shape.antennas * length)
        for (size_t c = 0; c < length; c += lanes) {
            CVec sum = zeros();
            for (size_t at = c; at < shape.antennas * length; at += length)
                sum = mul_add(load(weights + at, length - c), load(spectra + at, length - c), sum);
            store(sum, out + s * length + c, length - c);
        }
}

void correlate_frame(const SpectraShape& shape, const cf32* spectra, const cf32* sent,
                     const double* phases, const double* delays, cf32* sums, float* strength)
{
    const size_t length = shape.fft_len;
    thread_local std::vector<float> memory;
    CVec* const references = vectors_in(memory, shape.symbols);
    for (size_t c = 0; c < length; c += lanes) {
        const size_t left = length - c;
        const Vec bin = hn::Iota(floats, float(c)), all = hn::Set(floats, float(length));
        const Vec carrier = hn::IfThenElse(hn::Lt(hn::Add(bin, bin), all), bin, hn::Sub(bin, all));
        Vec total = hn::Zero(floats);
        for (size_t s = 0; s < shape.symbols; ++s) {
            const double phase = phases[s] - 2 * M_PI * std::nearbyint(phases[s] / (2 * M_PI));
            const Vec slope = hn::Set(floats, float(-2 * M_PI * delays[s] / double(length)));
            const Vec angle = hn::MulAdd(slope, carrier, hn::Set(floats, float(phase)));
            const CVec symbol = load(sent + s * length + c, left);
            references[s] = mul(symbol, {hn::Cos(floats, angle), hn::Sin(floats, angle)});
            total = power_add(symbol, total);
        }
        float totals[lanes];
        hn::StoreU(total, floats, totals);
        std::copy_n(totals, std::min(lanes, left), strength + c);
        for (size_t m = 0; m < shape.antennas; ++m) {
            CVec sum = zeros();
            for (size_t s = 0; s < shape.symbols; ++s)
                sum =
                    conj_mul_add(references[s],
                                 load(spectra + (s * shape.antennas + m) * length + c, left), sum);
            store(sum, sums + m * length + c, left);
        }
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

} // namespace gr::arraysync
#endif
