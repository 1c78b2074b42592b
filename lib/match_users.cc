#include <gnuradio/arraysync/match_users.h>

#include "prefetch.h"

#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "match_users.cc"
#include <hwy/foreach_target.h>

#include "lane_fft.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

namespace
{

/// Antennas lie along the lanes. Where they are few, several symbols share a vector.
struct Packing {
    size_t antennas, width = 1, symbols;

    explicit Packing(size_t count) : antennas(count)
    {
        while (width < std::min(antennas, lanes))
            width *= 2;
        symbols = lanes / width;
    }

    /// Puts antennas `first` onwards of `rows` snapshots into the lanes of symbol `slot`. The
    /// matrix must have `slot`·width readable numbers before it.
    void place(const cf32* matrix, size_t rows, size_t first, size_t slot, CVec* out) const
    {
        const size_t lane = slot * width;
        const auto own = hn::AndNot(hn::FirstN(floats, lane),
                                    hn::FirstN(floats, lane + std::min(width, antennas - first)));
        for (size_t row = 0, index = first; row < rows; ++row, index += antennas) {
            const CVec v = load(matrix + index - lane, rows * antennas - index + lane);
            const CVec old = slot ? out[row] : zeros();
            out[row] = {hn::IfThenElse(own, v.re, old.re), hn::IfThenElse(own, v.im, old.im)};
        }
    }

    /// Sums each symbol's lanes of `count` vectors, in place: the sums end up side by side.
    void add_antennas([[maybe_unused]] CVec* v, [[maybe_unused]] size_t count) const
    {
#if HWY_TARGET != HWY_SCALAR
        for (size_t left = width; left > 1; left /= 2, count = (count + 1) / 2)
            for (size_t i = 0; i < count; i += 2) {
                const CVec a = v[i], b = v[std::min(i + 1, count - 1)];
                v[i / 2] =
                    add({hn::ConcatEven(floats, b.re, a.re), hn::ConcatEven(floats, b.im, a.im)},
                        {hn::ConcatOdd(floats, b.re, a.re), hn::ConcatOdd(floats, b.im, a.im)});
            }
#endif
    }

    /// Writes those sums to `out` (slots, count). `flat` is room for them in whole vectors.
    void unpack(CVec* v, size_t count, size_t slots, cf32* flat, cf32* out) const
    {
        add_antennas(v, count);
        for (size_t i = 0; i * width < count; ++i)
            store(v[i], flat + i * lanes);
        for (size_t slot = 0; slot < slots; ++slot)
            for (size_t c = 0; c < count; ++c)
                std::memcpy(out + slot * count + c, flat + c * symbols + slot, sizeof(cf32));
    }
};

/// The frequency response of antennas `first` onwards, repeated for each symbol of a vector.
void respond(UplinkShape shape, const Packing& packing, const LaneFft& fft, const cf32* taps,
             size_t first, CVec* work, CVec* spare, CVec* out)
{
    const size_t n = shape.fft_len, count = std::min(packing.width, packing.antennas - first);
    const size_t delay = size_t(shape.first_delay % int(n) + int(n));
    std::fill_n(work, n, zeros());
    for (size_t l = 0; l < shape.taps; ++l) {
        const cf32* row = taps + l * packing.antennas + first;
        cf32 repeated[lanes] = {};
        for (size_t slot = 0; count < lanes && slot < packing.symbols; ++slot)
            std::copy_n(row, count, repeated + slot * packing.width);
        work[(delay + l) % n] = load(count < lanes ? repeated : row);
    }
    std::copy_n(fft(work, spare), n, out);
}

} // namespace

void match(UplinkShape shape, size_t antennas, const cf32* bodies, size_t stride,
           const cf32* weights, const double* cfo, cf32* out)
{
    const size_t users = shape.users, n = shape.fft_len, chunks = (antennas + lanes - 1) / lanes;
    const Packing packing(antennas);
    constexpr size_t skew = 5; // Loads stall behind stores that are whole pages away.
    thread_local std::vector<float> memory;
    CVec* const samples = vectors_in(memory, (3 + users + users * chunks) * n + 2 * skew);
    CVec *const work = samples + n + skew, *const spare = work + n + skew, *const sums = spare + n;
    CVec* const combiners = sums + users * n;
    const LaneFft fft(n);
    std::vector<cf32> turns(users * n), flat(n * packing.symbols + lanes);
    for (size_t k = 0; k < users; ++k) {
        fill_phasors(-cfo[k] / double(n), 1 / std::sqrt(double(n)), n, &turns[k * n]);
        for (size_t chunk = 0; chunk < chunks; ++chunk)
            respond(shape, packing, fft, weights + k * shape.taps * antennas, chunk * lanes, work,
                    spare, combiners + (chunk * users + k) * n);
    }
    for (size_t s = 0; s < shape.symbols; s += packing.symbols) {
        const size_t slots = std::min(packing.symbols, shape.symbols - s);
        const size_t later = std::min(packing.symbols, shape.symbols - s - slots);
        Prefetcher ahead(bodies + (later ? s + slots : s) * stride,
                         later ? (later - 1) * stride + n * antennas : 0);
        for (size_t chunk = 0; chunk < chunks; ++chunk) {
            for (size_t slot = 0; slot < slots; ++slot)
                packing.place(bodies + (s + slot) * stride, n, chunk * lanes, slot, samples);
            for (size_t k = 0; k < users; ++k) {
                Prefetcher results(out + (k * shape.symbols + s) * n, chunk ? 0 : slots * n);
                for (size_t i = 0; i < n; ++i, ahead.step(), results.step())
                    work[i] = mul(samples[i], splat(turns[k * n + i]));
                CVec* spectrum = fft(work, spare);
                const CVec *combiner = combiners + (chunk * users + k) * n, *sum = sums + k * n;
                const bool last = chunk + 1 == chunks; // which stays in the cache's first level
                CVec* next = last ? spectrum : sums + k * n;
                for (size_t c = 0; c < n; ++c, ahead.step())
                    next[c] = conj_mul_add(combiner[c], spectrum[c], chunk ? sum[c] : zeros());
                if (last)
                    packing.unpack(next, n, slots, flat.data(), out + (k * shape.symbols + s) * n);
            }
        }
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(match);

void match_users(UplinkShape shape, size_t antennas, const cf32* bodies, size_t stride,
                 const cf32* weights, const double* cfo, cf32* out)
{
    HWY_DYNAMIC_DISPATCH(match)(shape, antennas, bodies, stride, weights, cfo, out);
}

} // namespace gr::arraysync
#endif
