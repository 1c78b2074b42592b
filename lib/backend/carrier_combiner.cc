#include <gnuradio/arraysync/carrier_combiner.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "backend/carrier_combiner.cc"
#include <hwy/foreach_target.h>

#include "linalg/lane_signatures.h"
#include "simd/phasor.h"
#include "sync/carrier_separator.h"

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

/// Rows that share each load of the rows before them.
constexpr size_t panel = std::min<size_t>(lanes, 4);

/// sums[i] = Σ conj(f[p])·x[p] over rows `first` to `end`, where f is `lane` + i of `factors`.
template <size_t Count>
HWY_INLINE void weigh_rows(const CVec* factors, size_t lane, const CVec* x, size_t first,
                           size_t end, CVec* sums)
{
    for (size_t i = 0; i < Count; ++i)
        sums[i] = zeros();
    for (size_t p = first; p < end; ++p) {
        const float* re = parts(factors + p) + lane;
#pragma GCC unroll 4
        for (size_t i = 0; i < Count; ++i)
            sums[i] = conj_mul_add({hn::Set(floats, re[i]), hn::Set(floats, re[i + lanes])}, x[p],
                                   sums[i]);
    }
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
            for (size_t s = 0; s < bodies.symbols; s += panel) {
                CVec sums[panel];
                weigh_rows<panel>(strip(2 * d_groups + s / lanes), s % lanes, inverse, first,
                                  d_slots, sums);
                for (size_t i = 0; i < panel; ++i)
                    values[group * strips * lanes + s + i] = mul(conjugate(sums[i]), scale);
            }
        }
    }

  private:
    CVec* strip(size_t index) const { return &d_strips[index * d_groups * lanes]; }

    /// Its upper triangle, and the identity's lower one. Rows beyond the slots only fill panels.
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
        for (size_t i = 0; i < d_groups * lanes; ++i) {
            for (size_t group = 0; group <= i / lanes; ++group)
                strip(d_groups + group)[i] = {group < i / lanes ? hn::Zero(floats) : unit(i),
                                              hn::Zero(floats)};
            for (size_t group = i / lanes; group < d_groups; ++group) {
                Vec bins = hn::Sub(d_bins.vector(group), hn::Set(floats, d_bins[i]));
                bins = hn::NegMulAdd(hn::Round(hn::Div(bins, length)), length, bins);
                const Vec offsets = hn::Sub(d_offsets.vector(group), hn::Set(floats, d_offsets[i]));
                CVec alike;
                weigh_rows<1>(&signatures[i / lanes * n], i % lanes, &signatures[group * n], 0, n,
                              &alike);
                strip(group)[i] = mul(alike, tone_overlap(hn::Add(bins, offsets), length));
            }
            Vec& diagonal = strip(i / lanes)[i].re;
            diagonal = hn::MulAdd(unit(i), hn::Set(floats, i < d_slots ? loading[i] : 1), diagonal);
        }
    }

    /// One in the lane of slot `i`.
    HWY_INLINE static Vec unit(size_t i)
    {
        return hn::IfThenElseZero(hn::Eq(hn::Iota(floats, 0), hn::Set(floats, float(i % lanes))),
                                  hn::Set(floats, 1));
    }

    /// Takes the `Count` rows from `row` on down by those from `first` up to them.
    template <size_t Count>
    void subtract_rows(size_t row, size_t first, size_t strips) const
    {
        const size_t own = row / lanes;
        for_each_strip(own, strips, [&](CVec* rows, size_t begins) HWY_ATTR {
            CVec sums[Count];
            weigh_rows<Count>(strip(own), row % lanes, rows, std::max(first, begins), row, sums);
            for (size_t i = 0; i < Count; ++i)
                rows[row + i] = sub(rows[row + i], sums[i]);
        });
    }

    /// Gives `use` each strip that is not zero in the rows of group `own`, and its first such row.
    template <typename Use>
    HWY_INLINE void for_each_strip(size_t own, size_t symbol_strips, Use use) const
    {
        for (size_t group = own; group < d_groups; ++group)
            use(strip(group), 0);
        for (size_t group = 0; group <= own; ++group)
            use(strip(d_groups + group), group * lanes);
        for (size_t s = 0; s < symbol_strips; ++s)
            use(strip(2 * d_groups + s), 0);
    }

    void eliminate(const float* loading, size_t symbol_strips) const
    {
        for (size_t i = 0; i < d_slots; ++i) {
            if (i % panel == 0)
                subtract_rows<panel>(i, 0, symbol_strips);
            else
                subtract_rows<1>(i, i - i % panel, symbol_strips);
            // Only rounding can take a pivot below its loading.
            const float pivot = std::max(parts(strip(i / lanes) + i)[i % lanes], loading[i]);
            const Vec scale = hn::Set(floats, 1 / std::sqrt(pivot));
            for_each_strip(i / lanes, symbol_strips,
                           [=](CVec* rows, size_t) HWY_ATTR { rows[i] = mul(rows[i], scale); });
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
