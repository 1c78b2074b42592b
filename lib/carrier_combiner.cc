#include <gnuradio/arraysync/carrier_combiner.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "carrier_combiner.cc"
#include <hwy/foreach_target.h>

#include "carrier_separator.h"
#include "lane_signatures.h"
#include "phasor.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

/// Σ_n exp(j2π·n·apart/length) / length: the product of two unit tones.
HWY_INLINE CVec tone_overlap(Vec apart, Vec length)
{
    const Vec half = hn::Mul(apart, hn::Set(floats, 0.5f));
    const CVec whole = phasor(half), step = phasor(hn::Div(half, length));
    const Vec size =
        hn::IfThenElse(hn::Lt(hn::Abs(apart), hn::Set(floats, 1e-4f)), hn::Set(floats, 1),
                       hn::Div(whole.im, hn::Mul(step.im, length)));
    return mul(conj_mul(step, whole), size);
}

/// Σ conj(f[p])·x[p] over rows `first` to `end`, where f is one lane of `factors`.
HWY_INLINE CVec weighted_rows(const CVec* factors, size_t lane, const CVec* x, size_t first,
                              size_t end)
{
    const auto factor = [&](size_t p) HWY_ATTR {
        const float* re = parts(factors + p) + lane;
        return CVec{hn::Set(floats, re[0]), hn::Set(floats, re[lanes])};
    };
    CVec sums[4] = {zeros(), zeros(), zeros(), zeros()};
    size_t p = first;
    for (; p + 4 <= end; p += 4)
#pragma GCC unroll 4
        for (size_t i = 0; i < 4; ++i)
            sums[i] = conj_mul_add(factor(p + i), x[p + i], sums[i]);
    for (; p < end; ++p)
        sums[0] = conj_mul_add(factor(p), x[p], sums[0]);
    return add(add(sums[0], sums[1]), add(sums[2], sums[3]));
}

/// Solves G·values = matched, for the loaded Gram matrix G of the carriers' waveforms on the array.
///
/// With G = Rᴴ·R, one elimination turns [G, I, matched] into [R, R⁻ᴴ, R⁻ᴴ·matched]. The three lie
/// in strips, each a vector wide and of all rows.
class JointFilter
{
  public:
    /// `values` are (groups of slots, whole vectors of symbols): matched, and then filtered.
    void run(const CarrierComb& comb, const OffsetBodies& bodies, const LaneArray& signatures,
             const float* loading, CVec* values, float* noise_gains)
    {
        d_slots = comb.slots(), d_groups = vectors_for(d_slots);
        const size_t strips = vectors_for(bodies.symbols);
        d_strips.resize((2 * d_groups + strips) * d_groups * lanes);
        form_gram(comb, bodies, signatures, loading);
        for (size_t group = 0; group < d_groups; ++group)
            for (size_t s = 0; s < strips; ++s)
                swap_lanes(values + (group * strips + s) * lanes, lanes, lanes,
                           strip(2 * d_groups + s) + group * lanes);
        eliminate(loading, strips);
        for (size_t group = 0, first = 0; group < d_groups; ++group, first += lanes) {
            const CVec* inverse = strip(d_groups + group);
            const Vec error =
                lane_product<true>(inverse + first, inverse + first, 1, d_slots - first).re;
            const Vec own_loading = load_first(loading + first, d_slots - first);
            const Vec scale =
                reciprocal(hn::NegMulAdd(error, own_loading, hn::Set(floats, 1)), 1e-3f);
            store_first(hn::Mul(error, scale), d_slots - first, noise_gains + first);
            for (size_t s = 0; s < bodies.symbols; ++s) {
                const CVec sum = weighted_rows(strip(2 * d_groups + s / lanes), s % lanes, inverse,
                                               first, d_slots);
                values[group * strips * lanes + s] = mul(CVec{sum.re, hn::Neg(sum.im)}, scale);
            }
        }
    }

  private:
    CVec* strip(size_t index) const { return &d_strips[index * d_groups * lanes]; }

    /// The upper triangle.
    void form_gram(const CarrierComb& comb, const OffsetBodies& bodies, const LaneArray& signatures,
                   const float* loading)
    {
        const size_t n = bodies.antennas, teeth = comb.teeth();
        d_bins.clear(d_slots), d_offsets.clear(d_slots);
        for (size_t user = 0; user < comb.users(); ++user)
            for (size_t k = comb.firsts[user]; k < comb.firsts[user + 1]; ++k)
                for (size_t tooth = 0; tooth < teeth; ++tooth) {
                    d_bins[k * teeth + tooth] = float(comb.subchannels[k] + tooth * comb.period);
                    d_offsets[k * teeth + tooth] =
                        std::isfinite(bodies.cfo[user]) ? float(bodies.cfo[user]) : 0;
                }
        const Vec length = hn::Set(floats, float(comb.fft_len));
        for (size_t i = 0; i < d_slots; ++i) {
            for (size_t group = i / lanes; group < d_groups; ++group) {
                Vec bins = hn::Sub(d_bins.vector(group), hn::Set(floats, d_bins[i]));
                bins = hn::NegMulAdd(hn::Round(hn::Div(bins, length)), length, bins);
                const Vec offsets = hn::Sub(d_offsets.vector(group), hn::Set(floats, d_offsets[i]));
                const CVec alike = weighted_rows(&signatures[i / lanes * n], i % lanes,
                                                 &signatures[group * n], 0, n);
                strip(group)[i] = mul(alike, tone_overlap(hn::Add(bins, offsets), length));
            }
            Vec& diagonal = strip(i / lanes)[i].re;
            diagonal = hn::MulAdd(unit(i), hn::Set(floats, loading[i]), diagonal);
        }
    }

    /// One in the lane of slot `i`.
    HWY_INLINE static Vec unit(size_t i)
    {
        return hn::IfThenElseZero(hn::Eq(hn::Iota(floats, 0), hn::Set(floats, float(i % lanes))),
                                  hn::Set(floats, 1));
    }

    void eliminate(const float* loading, size_t symbol_strips) const
    {
        for (size_t i = 0; i < d_slots; ++i) {
            const size_t own = i / lanes, lane = i % lanes;
            CVec* factors = strip(own);
            factors[i] = sub(factors[i], weighted_rows(factors, lane, factors, 0, i));
            // Only rounding can take a pivot below its loading.
            const Vec scale =
                hn::Set(floats, 1 / std::sqrt(std::max(parts(factors + i)[lane], loading[i])));
            const auto reduce = [&](CVec* rows, CVec given, size_t first) HWY_ATTR {
                rows[i] = mul(sub(given, weighted_rows(factors, lane, rows, first, i)), scale);
            };
            for (size_t group = own + 1; group < d_groups; ++group)
                reduce(strip(group), strip(group)[i], 0);
            for (size_t group = 0; group <= own; ++group)
                reduce(strip(d_groups + group),
                       group < own ? zeros() : CVec{unit(i), hn::Zero(floats)}, group * lanes);
            for (size_t s = 2 * d_groups; s < 2 * d_groups + symbol_strips; ++s)
                reduce(strip(s), strip(s)[i], 0);
            factors[i] = mul(factors[i], scale);
        }
    }

    size_t d_slots = 0, d_groups = 0;
    LaneArray d_strips;
    RealArray d_bins, d_offsets;
};

} // namespace

void combine_separated(const CarrierComb& comb, const OffsetBodies& bodies, const cf32* signatures,
                       const float* loading, cf32* values, float* noise_gains)
{
    thread_local LaneArray in_lanes, combined;
    thread_local JointFilter joint;
    CarrierSeparator& separator = CarrierSeparator::of(comb, bodies);
    if (loading)
        separator.match();
    else
        separator.separate();
    const size_t n = bodies.antennas, slots = comb.slots(), groups = separator.groups();
    const size_t width = vectors_for(bodies.symbols) * lanes;
    in_lanes.resize(groups * n), combined.clear(groups * width);
    for (size_t group = 0; group < groups; ++group) {
        const cf32* rows[lanes];
        for (size_t i = 0; i < lanes; ++i)
            rows[i] = signatures + std::min(group * lanes + i, slots - 1) * n;
        CVec *own = &in_lanes[group * n], *next = own;
        const Vec active = separator.active().vector(group);
        for_each_column(rows, 0, n, [&](CVec column) HWY_ATTR { *next++ = mul(column, active); });
        for (size_t s = 0; s < bodies.symbols; ++s)
            combined[group * width + s] =
                lane_product<true>(own, separator.carriers(group) + s * n, 1, n);
    }
    if (loading)
        joint.run(comb, bodies, in_lanes, loading, &combined[0], noise_gains);
    for (size_t i = 0; !loading && i < slots; ++i)
        noise_gains[i] = 1 / separator.weights()[i];
    for (size_t s = 0; s < bodies.symbols; ++s)
        for (size_t first = 0; first < slots; first += lanes)
            store(combined[first / lanes * width + s], values + s * slots + first, slots - first);
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(combine_separated);

void combine_carriers(const CarrierComb& comb, const OffsetBodies& bodies, const cf32* signatures,
                      const float* loading, cf32* values, float* noise_gains)
{
    HWY_DYNAMIC_DISPATCH(combine_separated)(comb, bodies, signatures, loading, values, noise_gains);
}

} // namespace gr::arraysync
#endif
