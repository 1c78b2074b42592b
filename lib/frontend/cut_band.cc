#include "frontend/cut_band.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "frontend/cut_band.cc"
#include <hwy/foreach_target.h>

#include "simd/lane_fft.h"
#include "simd/lane_packing.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

/// The inverse of `Packing::place`, from vectors that were stored as plain complex numbers.
void take_slot(const Packing& packing, const cf32* vectors, size_t rows, size_t first, size_t slot,
               cf32* matrix)
{
    const size_t step = packing.columns, count = std::min(packing.width, step - first);
    const cf32* from = vectors + slot * packing.width;
    packing.with_width([=](auto width) {
        for (size_t n = 0; n < rows; ++n)
            if (count == width())
                std::memcpy(matrix + n * step + first, from + n * lanes, width() * sizeof(cf32));
            else
                std::copy_n(from + n * lanes, count, matrix + n * step + first);
    });
}

} // namespace

// Antennas lie along the lanes. Where they are few, several symbols share a vector.
void cut_in_lanes(const BandCut& cut, const cf32* in, cf32* out, cf32* middle)
{
    const size_t n = cut.fft_len, m = cut.band_len, antennas = cut.antennas;
    const Packing packing(antennas);
    const LaneFft wide(n), narrow(m);
    const float scale = 1 / std::sqrt(float(n)), band_scale = scale / std::sqrt(float(m));
    constexpr size_t skew = 5; // Loads stall behind stores that are whole pages away.
    thread_local std::vector<float> memory;
    CVec* const rows = vectors_in(memory, 3 * n + 2 * skew);
    CVec *const work = rows + n + skew, *const spare = work + n + skew;
    cf32* const plain = reinterpret_cast<cf32*>(work);
    for (size_t s = 0; s < cut.symbols; s += packing.slots) {
        const size_t slots = std::min(packing.slots, cut.symbols - s);
        cf32 each[lanes] = {};
        for (size_t i = 0; i < slots * packing.width; ++i)
            each[i] = band_scale * cut.factors[s + i / packing.width];
        const CVec factors = load(each);
        for (size_t first = 0; first < antennas; first += lanes) {
            for (size_t slot = 0; slot < packing.slots; ++slot)
                packing.place(in + cut.starts[s + slot % slots] * antennas, n, first, slot, rows);
            wide.stream([&](size_t i) { return staged(rows + i); }, work, spare,
                        [&](size_t k, CVec bin) { rows[k] = bin; });
            store(mul(rows[0], hn::Set(floats, scale)), each);
            // Reading the bins backwards gives the inverse transform.
            narrow.stream([&](size_t k) { return mul(rows[cut.bins[k ? m - k : 0]], factors); },
                          work, spare, [&](size_t i, CVec v) { store(v, plain + i * lanes); });
            for (size_t slot = 0; slot < slots; ++slot) {
                take_slot(packing, each, 1, first, slot, middle + (s + slot) * antennas);
                take_slot(packing, plain, m, first, slot,
                          out + cut.band_starts[s + slot] * antennas);
            }
        }
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(cut_in_lanes);

void cut_band(const BandCut& cut, const cf32* in, cf32* out, cf32* middle)
{
    HWY_DYNAMIC_DISPATCH(cut_in_lanes)(cut, in, out, middle);
}

} // namespace gr::arraysync
#endif
