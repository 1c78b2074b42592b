#include <gnuradio/arraysync/beam_combiner.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "backend/beam_combiner.cc"
#include <hwy/foreach_target.h>

#include "simd/lane_beams.h"
#include "simd/phasor.h"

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
    for (size_t q = 0, last = cycles.size() - 1; q < cycles.size(); q += lanes)
        store(phasor_by_lane([&](size_t lane) { return -cycles[std::min(q + lane, last)] * time; }),
              out + q);
}

/// The beams are matched to their taps before the FFT, which then has one column a shape.
class Combiner
{
  public:
    void begin(const BeamLayout& layout, const SymbolBodies& bodies, const BeamChannel& channel)
    {
        d_bodies = bodies;
        d_antennas = layout.antennas;
        d_shapes = channel.count;
        d_places.assign(layout.antennas, std::count(layout.heard, layout.heard + d_antennas, true));
        d_cycles.clear();
        d_taps.clear();
        for (size_t q = 0; q < layout.antennas; ++q)
            if (layout.heard[q]) {
                const double shift = channel.doppler * layout.cosines[q] + channel.cfo;
                d_places[q] = d_cycles.size();
                d_cycles.push_back(shift / double(bodies.fft_len));
                d_taps.insert(d_taps.end(), channel.taps + q * d_shapes,
                              channel.taps + (q + 1) * d_shapes);
            }
        const size_t count = d_cycles.size(), length = bodies.fft_len;
        const size_t blocks = vectors_for(length), chunks = vectors_for(d_shapes);
        d_ramps =
            vectors_in(d_memory, 2 * (count + 1) + d_shapes * (1 + blocks) + (chunks + 1) * length);
        d_aligned = d_ramps + count + 1;
        d_ramps[count] = zeros();
        d_sums = d_aligned + count + 1;
        d_combiners = d_sums + d_shapes;
        d_spare = d_combiners + blocks * d_shapes;
        d_matched = d_spare + length;
        d_phasors.resize(count + lanes);
        d_steps.resize(count + lanes);
        turns(d_cycles, lanes, d_steps.data());
        for (size_t q = 0; q < count; ++q)
            d_ramps[q] = phasor(hn::Mul(hn::Iota(floats, 0), hn::Set(floats, float(-d_cycles[q]))));
    }

    /// Fills `gain`, and divides the shapes by it.
    void weigh_carriers(const cf32* shapes, float* gain)
    {
        const size_t length = d_bodies.fft_len;
        const Vec unitary = hn::Set(floats, 1 / std::sqrt(float(length)));
        Prefetcher first(d_bodies.samples, std::min(lanes, length) * d_antennas);
        for (size_t c = 0; c < length; c += lanes) {
            CVec* const combiners = d_combiners + c / lanes * d_shapes;
            for (size_t b = 0; b < d_shapes; ++b) {
                const CVec shape = load(shapes + b * length + c, length - c);
                combiners[b] = conjugate(shape);
            }
            match_all(combiners, d_shapes, d_taps.data(), 1, d_shapes, d_cycles.size(), d_aligned,
                      first);
            Vec sum = hn::Zero(floats);
            for (size_t q = 0; q < d_cycles.size(); ++q)
                sum = power_add(d_aligned[q], sum);
            store_first(sum, length - c, gain + c);
            const Vec scale = hn::Div(unitary, hn::Max(sum, hn::Set(floats, 1e-20f)));
            for (size_t b = 0; b < d_shapes; ++b)
                combiners[b] = mul(combiners[b], scale);
        }
    }

    /// Consecutive samples lie along the lanes, until the result puts the shapes there.
    void match_symbol(size_t symbol, const LaneBeams& form_beams, const cf32* weights)
    {
        const size_t length = d_bodies.fft_len, count = d_cycles.size();
        for (size_t n = 0; n < length; n += lanes) {
            const size_t time = symbol * d_bodies.symbol_len + n,
                         left = std::min(lanes, length - n);
            if (n % samples_between_restarts == 0)
                turns(d_cycles, d_bodies.time + double(time), d_phasors.data());
            const cf32* rows = d_bodies.samples + time * d_antennas;
            const bool last = n + lanes >= length, more = !last || symbol + 1 < d_bodies.count;
            Prefetcher next(rows + more * (last ? d_bodies.symbol_len - n : lanes) * d_antennas,
                            more * lanes * d_antennas);
            const auto align = [places = d_places.data(), phasors = d_phasors.data(),
                                ramps = d_ramps, aligned = d_aligned](size_t q, CVec beam)
                                   HWY_ATTR {
                                       const size_t at = places[q];
                                       aligned[at] = mul(beam, mul(ramps[at], splat(phasors[at])));
                                   };
            form_beams(rows, left, d_antennas, weights, next, align);
            for (size_t q = 0; q < count; q += lanes)
                store(mul(load(&d_phasors[q]), load(&d_steps[q])), &d_phasors[q]);
            match_all(d_aligned, count, d_taps.data(), d_shapes, 1, d_shapes, d_sums, next);
            for (size_t b = 0; b < d_shapes; b += lanes)
                swap_lanes(d_sums + b, std::min(lanes, d_shapes - b), left,
                           d_matched + b / lanes * length + n);
        }
    }

    void sum_shapes(const LaneFft& fft, cf32* out)
    {
        const size_t length = d_bodies.fft_len;
        for (size_t first = 0; first < d_shapes; first += lanes) {
            const size_t count = std::min(lanes, d_shapes - first);
            const CVec* spectra = fft(d_matched + first / lanes * length, d_spare);
            for (size_t c = 0; c < length; c += lanes) {
                swap_lanes(spectra + c, std::min(lanes, length - c), count, d_sums);
                CVec sum = first ? load(out + c, length - c) : zeros();
                for (size_t b = 0; b < count; ++b)
                    sum = mul_add(d_sums[b], d_combiners[c / lanes * d_shapes + first + b], sum);
                store(sum, out + c, length - c);
            }
        }
    }

  private:
    SymbolBodies d_bodies{};
    size_t d_antennas = 0, d_shapes = 0;
    std::vector<size_t> d_places; // among the beams heard; the others share one spare place
    std::vector<double> d_cycles;
    AlignedVector<cf32> d_taps, d_phasors, d_steps;
    std::vector<float> d_memory;
    CVec *d_ramps = nullptr, *d_aligned = nullptr; // (beams heard)
    CVec* d_sums = nullptr;                        // (shapes)
    CVec* d_combiners = nullptr;                   // (vectors of carriers, shapes)
    CVec *d_matched = nullptr, *d_spare = nullptr; // (vectors of shapes, fft_len), and one more
};

} // namespace

void combine(const BeamLayout& layout, const SymbolBodies& bodies, const cf32* weights,
             const BeamChannel& channel, cf32* symbols, float* gain)
{
    thread_local Combiner combiner;
    const LaneBeams form_beams(layout.antennas);
    const LaneFft& fft = LaneFft::kept(bodies.fft_len);
    combiner.begin(layout, bodies, channel);
    combiner.weigh_carriers(channel.shapes, gain);
    for (size_t s = 0; s < bodies.count; ++s) {
        combiner.match_symbol(s, form_beams, weights);
        combiner.sum_shapes(fft, symbols + s * bodies.fft_len);
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(combine);

void combine_beams(const BeamLayout& layout, const SymbolBodies& bodies, const cf32* weights,
                   const BeamChannel& channel, cf32* symbols, float* gain)
{
    HWY_DYNAMIC_DISPATCH(combine)(layout, bodies, weights, channel, symbols, gain);
}

} // namespace gr::arraysync
#endif
