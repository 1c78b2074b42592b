#include <gnuradio/arraysync/beam_bank.h>

#include <cmath>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "frontend/beam_bank.cc"
#include <hwy/foreach_target.h>

#include "simd/aligned_vector.h"
#include "simd/prefetch.h"
#include "simd/simd.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

using Row = BeamBank::Row;
constexpr size_t tile = lanes >= 16 ? 4 : 3; // Snapshots whose sums the registers hold.

// `folded` is (tile, pairs).
HWY_INLINE void project(const cf32* folded, size_t pairs, const Row* weights, size_t column,
                        Prefetcher& fetched, CVec (&result)[tile][2])
{
    CVec sums[tile][2];
    for (auto& sum : sums)
        sum[0] = sum[1] = zeros();
    for (size_t p = 0; p < pairs; ++p, fetched.step()) {
        const float* row = weights[p].values + column;
        const Vec w[2] = {hn::Load(floats, row), hn::Load(floats, row + lanes)};
#pragma GCC unroll 4
        for (size_t n = 0; n < tile; ++n) {
            const CVec x = splat(folded[n * pairs + p]);
#pragma GCC unroll 2
            for (size_t v = 0; v < 2; ++v) {
                sums[n][v].re = hn::MulAdd(x.re, w[v], sums[n][v].re);
                sums[n][v].im = hn::MulAdd(x.im, w[v], sums[n][v].im);
            }
        }
    }
#pragma GCC unroll 4
    for (size_t n = 0; n < tile; ++n) {
        result[n][0] = sums[n][0];
        result[n][1] = sums[n][1];
    }
}

void fold(const cf32* snapshot, size_t antennas, size_t pairs, cf32* sums, cf32* differences)
{
    size_t p = 0;
#if HWY_TARGET != HWY_SCALAR
    const hn::Repartition<uint64_t, Floats> numbers;
    for (constexpr size_t step = lanes / 2; p + step <= pairs; p += step) {
        const Vec near = hn::LoadU(floats, parts(snapshot + p));
        const Vec far = hn::LoadU(floats, parts(snapshot + antennas - step - p));
        const Vec opposite = hn::BitCast(floats, hn::Reverse(numbers, hn::BitCast(numbers, far)));
        hn::StoreU(hn::Add(near, opposite), floats, parts(sums + p));
        hn::StoreU(hn::Sub(near, opposite), floats, parts(differences + p));
    }
#endif
    for (; p < pairs; ++p) {
        sums[p] = snapshot[p] + snapshot[antennas - 1 - p];
        differences[p] = snapshot[p] - snapshot[antennas - 1 - p];
    }
}

void steer_bank(const BeamBank::Tables& bank, const cf32* in, size_t samples, cf32* out)
{
    const size_t pairs = bank.pairs, mirror = bank.turns.size(), beams = bank.slots.size();
    AlignedVector<cf32> sums(pairs * tile), differences(pairs * tile), slots(tile * 2 * mirror);
    for (size_t first = 0; first < samples; first += tile) {
        const size_t count = std::min(tile, samples - first);
        // A flowgraph's buffers are not in cache; fetch them while the arithmetic goes on.
        const size_t ahead = std::min(4 * tile, samples - first);
        const size_t later = std::min(tile, samples - first - ahead);
        Prefetcher inputs(in + (first + ahead) * bank.antennas, later * bank.antennas);
        Prefetcher outputs(out + ahead * beams, later * beams);
        for (size_t n = 0; n < count; ++n)
            fold(in + (first + n) * bank.antennas, bank.antennas, pairs, &sums[n * pairs],
                 &differences[n * pairs]);
        for (size_t d = 0; d < bank.directions; d += 2 * lanes) {
            const size_t group = d / Row::length * pairs, column = d % Row::length;
            CVec even[tile][2], odd[tile][2];
            project(sums.data(), pairs, &bank.cosines[group], column, inputs, even);
            project(differences.data(), pairs, &bank.sines[group], column, outputs, odd);
            for (size_t v = 0, at = d; v < 2 && at < bank.directions; ++v, at += lanes) {
                const CVec turn = load(&bank.turns[at]), back = conjugate(turn);
                for (size_t n = 0; n < count; ++n) {
                    const CVec across = {hn::Neg(odd[n][v].im), odd[n][v].re};
                    store(mul(add(even[n][v], across), turn), &slots[2 * n * mirror + at]);
                    store(mul(sub(even[n][v], across), back), &slots[(2 * n + 1) * mirror + at]);
                }
            }
        }
        for (size_t n = 0; n < count; ++n) {
            const cf32* from = &slots[2 * n * mirror];
#pragma GCC unroll 8
            for (const size_t slot : bank.slots)
                std::memcpy(out++, from + slot, sizeof(cf32));
        }
    }
}

} // namespace
} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(steer_bank);

BeamBank::BeamBank(const double* wavenumbers, size_t beams, size_t antennas)
{
    Tables& bank = d_tables;
    std::vector<double> directions;
    for (size_t b = 0; b < beams; ++b) {
        const double magnitude = std::abs(wavenumbers[b]);
        const auto same = [&](double other) { return std::abs(other - magnitude) < 1e-12; };
        bank.slots.push_back(std::find_if(directions.begin(), directions.end(), same) -
                             directions.begin());
        if (bank.slots[b] == directions.size())
            directions.push_back(magnitude);
    }
    const size_t groups = (directions.size() + Row::length - 1) / Row::length;
    bank.antennas = antennas;
    bank.pairs = (antennas + 1) / 2;
    bank.directions = directions.size();
    bank.cosines.resize(groups * bank.pairs);
    bank.sines.resize(groups * bank.pairs);
    bank.turns.resize(groups * Row::length);
    for (size_t b = 0; b < beams; ++b)
        bank.slots[b] += wavenumbers[b] < 0 ? bank.turns.size() : 0;
    const double centre = 0.5 * double(antennas - 1);
    for (size_t d = 0; d < directions.size(); ++d) {
        const double step = 2 * M_PI * directions[d];
        bank.turns[d] = cf32(std::polar(1.0 / double(antennas), -step * centre));
        for (size_t p = 0; p < bank.pairs; ++p) {
            const size_t row = d / Row::length * bank.pairs + p, column = d % Row::length;
            const double phase = step * (centre - double(p));
            // The middle one of an odd number of antennas is paired with itself.
            bank.cosines[row].values[column] = 2 * p + 1 == antennas ? 0.5 : std::cos(phase);
            bank.sines[row].values[column] = std::sin(phase);
        }
    }
}

void BeamBank::apply(const cf32* in, size_t samples, cf32* out) const
{
    HWY_DYNAMIC_DISPATCH(steer_bank)(d_tables, in, samples, out);
}

} // namespace gr::arraysync
#endif
