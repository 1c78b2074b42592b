#include <gnuradio/arraysync/beam_combiner.h>

#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "beam_combiner.cc"
#include <hwy/foreach_target.h>

#include "aligned_vector.h"
#include "lane_fft.h"

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

// Rounding builds up in the running phasors, so they are computed afresh after this many samples.
constexpr size_t samples_between_restarts = 64 * lanes;

/// out[q] = exp(-j2π·cycles[q]·time), and may be written up to a whole vector.
void turns(const std::vector<double>& cycles, double time, cf32* out)
{
    for (size_t q = 0; q < cycles.size(); q += lanes) {
        float angles[lanes] = {};
        for (size_t lane = 0; lane < std::min(lanes, cycles.size() - q); ++lane) {
            const double value = cycles[q + lane] * time;
            angles[lane] = float(2 * M_PI * (std::nearbyint(value) - value));
        }
        const Vec angle = hn::LoadU(floats, angles);
        store({hn::Cos(floats, angle), hn::Sin(floats, angle)}, out + q);
    }
}

/// Matches `count` beams to `Shapes` shapes, and writes `samples` rows. Rows of `taps` and of `out`
/// lie `stride` apart.
template <size_t Shapes>
HWY_INLINE void match(const CVec* beams, size_t count, const cf32* taps, size_t stride,
                      size_t samples, cf32* out)
{
    CVec sums[Shapes];
    for (size_t b = 0; b < Shapes; ++b)
        sums[b] = zeros();
    for (size_t q = 0; q < count; ++q)
        for (size_t b = 0; b < Shapes; ++b)
            sums[b] = conj_mul_add(splat(taps[q * stride + b]), beams[q], sums[b]);
    cf32 values[Shapes][lanes];
#pragma GCC unroll 4
    for (size_t b = 0; b < Shapes; ++b)
        store(sums[b], values[b]);
    for (size_t n = 0; n < samples; ++n)
        for (size_t b = 0; b < Shapes; ++b)
            std::memcpy(out + n * stride + b, &values[b][n], sizeof(cf32));
}

} // namespace

// Consecutive samples lie along the lanes.
void combine(const BeamLayout& layout, const SymbolBodies& bodies, const cf32* weights,
             double doppler, double cfo, const cf32* all_taps, size_t shapes, cf32* out)
{
    const size_t antennas = layout.antennas, length = bodies.fft_len;
    thread_local std::vector<size_t> heard;
    thread_local std::vector<double> cycles;
    thread_local AlignedVector<cf32> taps, staging;
    thread_local std::vector<float> memory;
    heard.clear();
    cycles.clear();
    taps.clear();
    for (size_t q = 0; q < antennas; ++q)
        if (layout.heard[q]) {
            heard.push_back(q);
            cycles.push_back((doppler * layout.cosines[q] + cfo) / double(length));
            taps.insert(taps.end(), all_taps + q * shapes, all_taps + (q + 1) * shapes);
        }
    const size_t count = heard.size();
    CVec* const work = vectors_in(memory, 3 * antennas + count);
    CVec *const aligned = work + 2 * antennas, *const ramps = aligned + antennas;
    staging.assign(antennas * lanes + 2 * (count + lanes), 0);
    cf32 *const phasors = staging.data() + antennas * lanes, *const steps = phasors + count + lanes;
    turns(cycles, lanes, steps);
    for (size_t q = 0; q < count; ++q) {
        const Vec angle =
            hn::Mul(hn::Iota(floats, 0), hn::Set(floats, float(-2 * M_PI * cycles[q])));
        ramps[q] = {hn::Cos(floats, angle), hn::Sin(floats, angle)};
    }
    const LaneFft fft(antennas);
    for (size_t s = 0; s < bodies.count; ++s)
        for (size_t n = 0; n < length; n += lanes) {
            const size_t time = s * bodies.symbol_len + n, left = std::min(lanes, length - n);
            if (n % samples_between_restarts == 0)
                turns(cycles, bodies.time + double(time), phasors);
            cf32* HWY_RESTRICT columns = staging.data();
            const cf32* HWY_RESTRICT rows = bodies.samples + time * antennas;
            for (size_t lane = 0; lane < left; ++lane)
#pragma GCC unroll 8
                for (size_t m = 0; m < antennas; ++m)
                    std::memcpy(&columns[m * lanes + lane], &rows[lane * antennas + m],
                                sizeof(cf32));
            const cf32* next =
                rows + (n + lanes < length ? lanes : bodies.symbol_len - n) * antennas;
            for (size_t m = 0; m < antennas; ++m) {
                work[m] = mul(load(columns + m * lanes), splat(weights[m]));
                for (size_t i = 0; i < lanes; i += 8) // A cache line at a time.
                    __builtin_prefetch(next + m * lanes + i, 0, 2);
            }
            const CVec* beams = fft(work, work + antennas);
            for (size_t q = 0; q < count; ++q)
                aligned[q] = mul(beams[heard[q]], mul(ramps[q], splat(phasors[q])));
            for (size_t q = 0; q < count; q += lanes)
                store(mul(load(phasors + q), load(steps + q)), phasors + q);
            cf32* to = out + (s * length + n) * shapes;
            size_t b = 0;
            for (; b + 4 <= shapes; b += 4)
                match<4>(aligned, count, taps.data() + b, shapes, left, to + b);
            for (; b < shapes; ++b)
                match<1>(aligned, count, taps.data() + b, shapes, left, to + b);
        }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(combine);

void combine_beams(const BeamLayout& layout, const SymbolBodies& bodies, const cf32* weights,
                   double doppler, double cfo, const cf32* taps, size_t shapes, cf32* out)
{
    HWY_DYNAMIC_DISPATCH(combine)(layout, bodies, weights, doppler, cfo, taps, shapes, out);
}

} // namespace gr::arraysync
#endif
