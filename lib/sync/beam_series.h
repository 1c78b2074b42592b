// The series of beam_fit.h. Include it after <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_BEAM_SERIES_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_BEAM_SERIES_H
#undef ARRAYSYNC_BEAM_SERIES_H
#else
#define ARRAYSYNC_BEAM_SERIES_H
#endif

#include <gnuradio/arraysync/beam_fit.h>

#include "simd/lane_beams.h"

#include <optional>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// The Chebyshev series of every beam's taps. Beams lie along the lanes, as *columns*: those of
/// one frame, or of several where they are few. Arrays of columns are padded to `width()`.
class BeamSeries
{
  public:
    void prepare(const ShiftSeries& model, size_t group)
    {
        d_form_beams.emplace(group);
        d_model = model;
        d_pairs = (model.samples + 1) / 2;
        d_half = (model.orders + 2 * block - 1) / (2 * block) * block;
        d_windows.assign(2 * d_half * d_pairs, 0);
        for (size_t k = 0; k < model.orders; ++k)
            for (size_t n = 0; n < d_pairs; ++n)
                d_windows[(place(k) / block * d_pairs + n) * block + place(k) % block] =
                    model.windows[n * model.orders + k];
        d_table.assign(3 * 2 * d_half * lanes, 0);
    }

    /// Forms the beams of `count` frames from `first` on.
    void take(const BeamLayout& layout, const TrainingFrames& frames, size_t first, size_t count,
              Prefetcher& next)
    {
        d_columns = count * layout.antennas;
        const size_t samples = d_model.samples, vectors = width() / lanes;
        d_series = vectors_in(d_memory, vectors * (terms() + samples) + 2 * d_pairs);
        d_beams = d_series + vectors * terms();
        d_scratch = d_beams + vectors * samples;
        for (size_t f = 0; f < count; ++f)
            received[f] = place_beams(layout, frames, first + f, f * layout.antennas, next);
    }

    /// Finds their series, which all below but `taps_from_samples` need.
    void expand(Prefetcher next)
    {
        for (size_t v = 0; v * lanes < d_columns; ++v)
            for (size_t b = 0; b < d_model.shapes; ++b) {
                fold(d_beams + v * d_model.samples, b, d_scratch, next);
                for (size_t k = 0; k < 2 * d_half; k += block)
                    sum_block(d_scratch + (k < d_half ? 0 : d_pairs), &d_windows[k * d_pairs],
                              d_series + v * terms() + b * 2 * d_half + k);
            }
    }

    size_t width() const { return whole_vectors(d_columns); }

    /// `out` (2·reach + 1, columns): the taps' energy at shifts from -`reach` to `reach` steps.
    void energies(size_t reach, double step, float* out)
    {
        for (size_t i = 0; i < d_columns; i += lanes)
            for (size_t point = 0; point <= reach; ++point) {
                tabulate<1>(hn::Set(floats, float(double(point) * step)));
                Vec plus = hn::Zero(floats), minus = plus;
                for (size_t b = 0; b < d_model.shapes; ++b) {
                    const auto [even, odd] = halves(i, b, 0);
                    plus = power_add(add(even, odd), plus);
                    minus = power_add(sub(even, odd), minus);
                }
                hn::StoreU(plus, floats, out + (reach + point) * width() + i);
                hn::StoreU(minus, floats, out + (reach - point) * width() + i);
            }
    }

    /// `out` (3, columns): the energy at each column's shift, and half its first two derivatives.
    void slopes(const float* shifts, float* out)
    {
        for (size_t i = 0; i < d_columns; i += lanes) {
            tabulate<3>(hn::LoadU(floats, shifts + i));
            Vec energy = hn::Zero(floats), slope = energy, bend = energy;
            for (size_t b = 0; b < d_model.shapes; ++b) {
                const CVec tap = value(i, b, 0), first = value(i, b, 1), second = value(i, b, 2);
                energy = power_add(tap, energy);
                slope = conj_mul_add(tap, first, {slope, slope}).re;
                bend = power_add(first, conj_mul_add(tap, second, {bend, bend}).re);
            }
            hn::StoreU(energy, floats, out + i);
            hn::StoreU(slope, floats, out + width() + i);
            hn::StoreU(bend, floats, out + 2 * width() + i);
        }
    }

    /// `out` (columns, shapes + drifting), unpadded: the taps, then derivatives of the first ones.
    void taps(const float* shifts, size_t drifting, cf32* out)
    {
        const size_t shapes = d_model.shapes, size = shapes + drifting;
        CVec* const found = vectors_in(d_tap_memory, size);
        for (size_t i = 0; i < d_columns; i += lanes) {
            tabulate<3>(hn::LoadU(floats, shifts + i));
            for (size_t b = 0; b < size; ++b)
                found[b] = b < shapes ? value(i, b, 0) : value(i, b - shapes, 1);
            transpose(parts(found), lanes, 2 * size, std::min(lanes, d_columns - i),
                      parts(out + i * size), 2 * size);
        }
    }

    /// `taps` with none drifting. For one shift, it is quicker to sum the series of its phasors.
    void taps_from_samples(const float* shifts, cf32* out, Prefetcher next)
    {
        const size_t shapes = d_model.shapes, samples = d_model.samples;
        CVec* const found = vectors_in(d_tap_memory, shapes);
        for (size_t i = 0; i < d_columns; i += lanes) {
            tabulate<1>(hn::LoadU(floats, shifts + i));
            const CVec* beams = d_beams + i / lanes * samples;
            for (size_t n = 0; n < d_pairs; ++n, next.step()) {
                const float* windows = d_model.windows + n * d_model.orders;
                const Vec cosine = sum_orders(windows, 0), sine = sum_orders(windows, 1);
                d_scratch[samples - 1 - n] = mul(beams[samples - 1 - n], CVec{cosine, sine});
                d_scratch[n] = mul(beams[n], CVec{cosine, hn::Neg(sine)});
            }
            match_all(d_scratch, samples, d_model.basis, shapes, 1, shapes, found, next);
            transpose(parts(found), lanes, 2 * shapes, std::min(lanes, d_columns - i),
                      parts(out + i * shapes), 2 * shapes);
        }
    }

    double received[lanes] = {}; ///< the energy of each frame that was taken

  private:
    /// Orders summed at once: as many as stay in sixteen registers.
    static constexpr size_t block = 6;

    /// Even orders are kept before odd ones.
    size_t place(size_t order) const { return order % 2 * d_half + order / 2; }

    size_t terms() const { return d_model.shapes * 2 * d_half; }

    /// Σ windows[k]·T_k at the tabulated shifts, over the orders k of one parity.
    HWY_INLINE Vec sum_orders(const float* windows, size_t parity) const
    {
        const float* table = &d_table[place(parity) * lanes];
        Vec sum = hn::Zero(floats);
        for (size_t k = parity; k < d_model.orders; k += 2, table += lanes)
            sum = hn::MulAdd(hn::Set(floats, windows[k]), hn::Load(floats, table), sum);
        return sum;
    }

    /// Writes one frame's beams, from `column` on, and gives their energy.
    double place_beams(const BeamLayout& layout, const TrainingFrames& frames, size_t frame,
                       size_t column, Prefetcher& next)
    {
        const LaneBeams& form_beams = *d_form_beams;
        const size_t samples = d_model.samples, antennas = layout.antennas;
        CVec* const formed = vectors_in(d_beam_memory, antennas);
        double energy = 0;
        for (size_t n = 0; n < samples; n += lanes) {
            Vec sum = hn::Zero(floats);
            const size_t count = std::min(lanes, samples - n);
            const cf32* rows = frames.samples_of(frame) + n * antennas;
            const cf32* weights = frames.weights + frame * frames.weight_stride;
            for (size_t m = 0; m < antennas; m += layout.group)
                form_beams(rows + m, count, antennas, weights + m, next,
                           [&](size_t q, CVec beam) HWY_ATTR {
                               sum = hn::Add(sum, power_of(beam));
                               formed[m + q] = beam;
                           });
            energy += total(sum);
            // Frames share a vector only if they fit in whole, so no tile straddles two.
            for (size_t q = 0; q < antennas; q += lanes)
                for (const size_t part : {size_t(0), lanes})
                    transpose(parts(formed + q) + part, cvec_step, std::min(lanes, antennas - q),
                              count, parts(d_beams + q / lanes * samples + n) + part + column,
                              cvec_step);
        }
        return energy;
    }

    /// Matches samples to a shape, and folds them about their middle: sums, then -j·differences.
    void fold(const CVec* HWY_RESTRICT samples, size_t shape, CVec* HWY_RESTRICT out,
              Prefetcher& fetched) const
    {
        const cf32* basis = d_model.basis + shape;
        const size_t last = d_model.samples - 1, step = d_model.shapes, pairs = d_pairs;
        const Vec two = hn::Set(floats, 2);
        Prefetcher next = fetched;
        for (size_t n = 0; n < pairs; ++n) {
            const CVec early = conj_mul(splat(basis[n * step]), samples[n]);
            const CVec sum = 2 * n == last ? early
                                           : conj_mul_add(splat(basis[(last - n) * step]),
                                                          samples[last - n], early);
            out[n] = sum;
            out[pairs + n] = {hn::MulSub(two, early.im, sum.im),
                              hn::NegMulAdd(two, early.re, sum.re)};
            if (n % 4 == 0)
                next.step();
        }
        fetched = next;
    }

    void sum_block(const CVec* folded, const float* windows, CVec* out) const
    {
        CVec sums[block];
        for (CVec& sum : sums)
            sum = zeros();
        for (size_t n = 0; n < d_pairs; ++n, windows += block)
            for (size_t k = 0; k < block; ++k)
                sums[k] = scale_add(folded[n], hn::Set(floats, windows[k]), sums[k]);
#pragma GCC unroll 6
        for (size_t k = 0; k < block; ++k)
            out[k] = sums[k];
    }

    /// Tabulates the first `Count` of the polynomials and their two derivatives, at `shifts`.
    template <size_t Count>
    void tabulate(Vec shifts)
    {
        const Vec zero = hn::Zero(floats), one = hn::Set(floats, 1), two = hn::Set(floats, 2);
        const Vec rate = hn::Set(floats, float(1 / d_model.reach)), twice = hn::Add(rate, rate);
        Vec x = hn::Min(hn::Max(hn::Mul(shifts, rate), hn::Neg(one)), one);
        Vec now[3] = {one, zero, zero}, before[3] = {x, rate, zero};
        x = hn::Add(x, x);
        for (size_t k = 0; k < d_model.orders; ++k) {
            const Vec next[3] = {
                hn::MulSub(x, now[0], before[0]),
                hn::MulAdd(twice, now[0], hn::MulSub(x, now[1], before[1])),
                hn::MulAdd(hn::Mul(two, twice), now[1], hn::MulSub(x, now[2], before[2]))};
            for (size_t d = 0; d < Count; ++d) {
                hn::Store(now[d], floats, &d_table[(d * 2 * d_half + place(k)) * lanes]);
                before[d] = now[d];
                now[d] = next[d];
            }
        }
    }

    struct Halves {
        CVec even, odd;
    };

    /// The even and odd orders' shares of a tap's derivative at the tabulated shifts.
    HWY_INLINE Halves halves(size_t column, size_t shape, size_t derivative) const
    {
        const CVec* terms = d_series + (column / lanes * d_model.shapes + shape) * 2 * d_half;
        const float* table = &d_table[derivative * 2 * d_half * lanes];
        CVec even = zeros(), odd = zeros();
        for (size_t first = 0; first < d_half; first += block)
            for (size_t i = 0; i < block; ++i) {
                const size_t k = first + i;
                even = scale_add(terms[k], hn::Load(floats, table + k * lanes), even);
                odd = scale_add(terms[d_half + k], hn::Load(floats, table + (d_half + k) * lanes),
                                odd);
            }
        return {even, odd};
    }

    HWY_INLINE CVec value(size_t column, size_t shape, size_t derivative) const
    {
        const auto [even, odd] = halves(column, shape, derivative);
        return add(even, odd);
    }

    static HWY_INLINE CVec scale_add(CVec a, Vec b, CVec sum)
    {
        return {hn::MulAdd(a.re, b, sum.re), hn::MulAdd(a.im, b, sum.im)};
    }

    ShiftSeries d_model{};
    std::optional<LaneBeams> d_form_beams;
    size_t d_pairs = 0, d_columns = 0;
    size_t d_half = 0;              // orders of each parity, padded to whole blocks
    CVec* d_series = nullptr;       // (vectors, shapes, orders)
    CVec* d_beams = nullptr;        // (vectors, samples)
    CVec* d_scratch = nullptr;      // (2, pairs)
    AlignedVector<float> d_windows; // (blocks, pairs, block)
    AlignedVector<float> d_table;   // (derivatives, orders, lanes)
    std::vector<float> d_memory, d_tap_memory, d_beam_memory;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
