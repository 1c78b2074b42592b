#include <gnuradio/arraysync/carrier_layout.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/carrier_layout.cc"
#include <hwy/foreach_target.h>

#include "simd/buffer.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

void swap_symbols_and_samples(const cf32* samples, size_t symbols, size_t step, size_t length,
                              size_t antennas, cf32* bodies, float* energies)
{
    thread_local Buffer copy;
    const size_t width = 2 * antennas, body = length * antennas;
    // A line of padding keeps the symbols out of each other's cache sets.
    const size_t apart = body + 8;
    copy.resize(symbols * apart);
    for (size_t s = 0; s < symbols; ++s)
        std::copy_n(samples + s * step * antennas, body, copy.data() + s * apart);
    std::fill_n(energies, antennas, 0.f);
    for (size_t first = 0; first < width; first += lanes) {
        Vec energy = hn::Zero(floats);
        for (size_t n = 0; n < length; ++n) {
            const float* from = parts(copy.data()) + n * width + first;
            float* to = parts(bodies) + n * symbols * width + first;
            Vec own = hn::Zero(floats);
            for (size_t s = 0; s < symbols; ++s, from += 2 * apart, to += width) {
                const Vec v = hn::LoadU(floats, from);
                own = hn::MulAdd(v, v, own);
                store_first(v, width - first, to);
            }
            energy = hn::Add(energy, own);
        }
        float sums[lanes];
        hn::StoreU(energy, floats, sums);
        for (size_t i = first; i < std::min(first + lanes, width); ++i)
            energies[i / 2] += sums[i - first];
    }
}

void fill_grid(const CarrierComb& comb, const cf32* values, size_t symbols, const cf32* factors,
               const cf32* turns, cf32* grid)
{
    thread_local Buffer by_bin;
    const size_t length = comb.fft_len, period = comb.period;
    cf32* bins = by_bin.resize(length);
    std::fill_n(bins, length, 0);
    for (size_t s = 0; s < symbols; ++s) {
        for (const size_t subchannel : comb.subchannels)
            for (size_t bin = subchannel; bin < length; bin += period)
                bins[bin] = *values++;
        for (size_t user = 0; user < comb.users(); ++user) {
            const CVec turn = splat(turns[user * symbols + s]);
            for (size_t k = 0; k < length; k += lanes)
                store(mul(mul(load(factors + user * length + k, length - k), turn), load(bins + k)),
                      grid + (user * symbols + s) * length + k, length - k);
        }
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(swap_symbols_and_samples);
HWY_EXPORT(fill_grid);

void gather_bodies(const cf32* samples, size_t symbols, size_t step, size_t length, size_t antennas,
                   cf32* bodies, float* energies)
{
    HWY_DYNAMIC_DISPATCH(swap_symbols_and_samples)
    (samples, symbols, step, length, antennas, bodies, energies);
}

void place_carriers(const CarrierComb& comb, const cf32* values, size_t symbols,
                    const cf32* factors, const cf32* turns, cf32* grid)
{
    HWY_DYNAMIC_DISPATCH(fill_grid)(comb, values, symbols, factors, turns, grid);
}

} // namespace gr::arraysync
#endif
