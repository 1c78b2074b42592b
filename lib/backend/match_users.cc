#include <gnuradio/arraysync/match_users.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "backend/match_users.cc"
#include <hwy/foreach_target.h>

#include "simd/buffer.h"
#include "simd/lane_fft.h"
#include "simd/lane_packing.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

namespace
{

/// Sums each slot's `Width` lanes of `lanes` vectors. Vector i then has slot i's sums, in order.
template <size_t Width>
HWY_INLINE void add_within_slots([[maybe_unused]] Vec* v)
{
#if HWY_TARGET != HWY_SCALAR
#pragma GCC unroll 4
    for (size_t count = lanes / 2; count >= lanes / Width; count /= 2)
#pragma GCC unroll 8
        for (size_t i = 0; i < count; ++i)
            v[i] = hn::Add(hn::ConcatEven(floats, v[2 * i + 1], v[2 * i]),
                           hn::ConcatOdd(floats, v[2 * i + 1], v[2 * i]));
#endif
    transpose<lanes / Width>(v);
}

/// Writes the sums over the antennas of `count` vectors to `out` (symbols, count).
template <size_t Width>
void add_antennas(const CVec* products, size_t count, size_t symbols, cf32* out)
{
    for (size_t c = 0; c < count; c += lanes) {
        Vec re[lanes], im[lanes];
#pragma GCC unroll 16
        for (size_t i = 0; i < lanes; ++i)
            re[i] = products[c + i].re;
        add_within_slots<Width>(re);
#pragma GCC unroll 16
        for (size_t i = 0; i < lanes; ++i)
            im[i] = products[c + i].im;
        add_within_slots<Width>(im);
        for (size_t slot = 0; slot < std::min(symbols, lanes / Width); ++slot)
            store({re[slot], im[slot]}, out + slot * count + c, count - c);
    }
}

/// The frequency response of antennas `first` onwards, repeated for each symbol of a vector.
void respond(UplinkShape shape, const Packing& packing, const LaneFft& fft, const cf32* taps,
             size_t first, CVec* work, CVec* spare, CVec* out)
{
    const size_t n = shape.fft_len, delay = size_t(shape.first_delay % int(n) + int(n)) % n;
    for (size_t slot = 0; slot < packing.slots; ++slot)
        packing.place(taps, shape.taps, first, slot, out);
    const auto own = packing.real_columns(first);
    fft.stream(
        [&](size_t i) {
            const size_t tap = i < delay ? i + n - delay : i - delay;
            return tap < shape.taps ? keep_if(own, staged(out + tap)) : zeros();
        },
        work, spare, [&](size_t c, CVec bin) { out[c] = bin; });
}

} // namespace

// Antennas lie along the lanes. Where they are few, several symbols share a vector.
void match(UplinkShape shape, size_t antennas, const cf32* bodies, size_t stride,
           const cf32* weights, const double* cfo, cf32* out)
{
    const size_t users = shape.users, n = shape.fft_len, chunks = vectors_for(antennas);
    const Packing packing(antennas);
    constexpr size_t skew = 5; // Loads stall behind stores that are whole pages away.
    thread_local std::vector<float> memory;
    thread_local Buffer phasors;
    CVec* const samples = vectors_in(memory, (3 + users + users * chunks) * n + 2 * skew + lanes);
    CVec *const work = samples + n + skew, *const spare = work + n + skew, *const sums = spare + n;
    CVec* const combiners = sums + users * n;
    cf32* const turns = phasors.resize(users * n);
    const LaneFft& fft = LaneFft::kept(n);
    for (size_t k = 0; k < users; ++k) {
        fill_phasors(-cfo[k] / double(n), 1 / std::sqrt(double(n)), n, turns + k * n);
        for (size_t chunk = 0; chunk < chunks; ++chunk)
            respond(shape, packing, fft, weights + k * shape.taps * antennas, chunk * lanes, work,
                    spare, combiners + (chunk * users + k) * n);
    }
    // The next symbols are fetched a little with each sample and each bin of these.
    const size_t group_bytes = packing.slots * stride * sizeof(cf32);
    const size_t pace = std::min<size_t>(group_bytes / (2 * n * users * chunks) + 1, 128);
    for (size_t s = 0; s < shape.symbols; s += packing.slots) {
        const size_t slots = std::min(packing.slots, shape.symbols - s);
        auto ahead = reinterpret_cast<std::uintptr_t>(bodies + s * stride) + group_bytes;
        const auto fetch = [&] {
            __builtin_prefetch(reinterpret_cast<void*>(ahead += pace), 0, 2);
        };
        for (size_t chunk = 0; chunk < chunks; ++chunk) {
            for (size_t slot = 0; slot < slots; ++slot)
                packing.place(bodies + (s + slot) * stride, n, chunk * lanes, slot, samples);
            for (size_t k = 0; k < users; ++k) {
                cf32* const results = out + (k * shape.symbols + s) * n;
                const cf32* const turn = turns + k * n;
                const CVec *combiner = combiners + (chunk * users + k) * n, *sum = sums + k * n;
                const bool last = chunk + 1 == chunks; // which stays in the cache's first level
                CVec* const next = last ? work : sums + k * n;
                for (size_t i = 0; !chunk && i < slots * n; i += 8)
                    __builtin_prefetch(results + i, 1, 2);
                fft.stream(
                    [&](size_t i) {
                        fetch();
                        return mul(staged(samples + i), splat(turn[i]));
                    },
                    work, spare,
                    [&](size_t c, CVec bin) {
                        fetch();
                        next[c] = conj_mul_add(combiner[c], bin, chunk ? sum[c] : zeros());
                    });
                if (last)
                    packing.with_width(
                        [&](auto width) { add_antennas<width()>(next, n, slots, results); });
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
