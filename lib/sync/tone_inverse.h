// The least-squares inverse of the subchannels' tones, in closed form. Include it after
// <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_TONE_INVERSE_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_TONE_INVERSE_H
#undef ARRAYSYNC_TONE_INVERSE_H
#else
#define ARRAYSYNC_TONE_INVERSE_H
#endif

#include "simd/lane_array.h"
#include "sync/tone_predictor.h"

#include <gnuradio/arraysync/carrier_comb.h>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Products of entries (j, k) of three matrices, for one j and a vector of other k.
///
/// L = U·D·A is what an error in k's offset leaks into j, where the diagonal D holds each sample's
/// turn about the middle one. C = U·Uᴴ is the separated noise's correlation, and B = Aᴴ·D·A.
struct TonePairs {
    Vec leak;        ///< |L|²
    Vec coupling;    ///< Re(conj(C)·L)
    Vec correlation; ///< |C|²
    Vec captured;    ///< Re(conj(B)·L); zero where the tones are complete
};

/// U = Aᴴ·(A·Aᴴ + ridge·I)⁻¹ for the tones A[n, k] = z_kⁿ/√period.
///
/// The inverse of a Toeplitz matrix follows from its predictor (Christoffel and Darboux), so that
///
///     Σ_n U[j, n]·yⁿ = (r₀[j]·h₀(y) + r₁[j]·h₁(y)) / (1 - conj(z_j)·y)
///
/// with two polynomials h of degree `period`. Nothing is cubic, and no matrix need be stored.
/// The second term is as small as the ridge where the tones are `complete`.
class ToneInverse
{
  public:
    /// Offsets of +1/2 and -1/2 put two neighbouring carriers on one frequency.
    static constexpr double ridge = 1e-6;

    void set(const CarrierComb& comb, const double* cfo)
    {
        place_nodes(comb, cfo);
        d_predictor.set(d_nodes, d_count, d_period, ridge);
        d_predictor.evaluate(d_nodes, d_count, d_values, d_derivatives);
        cf64 cross = 0;
        double power = 1e-300;
        for (size_t k = 0; k < d_count; ++k) {
            const cf64 value = d_values.get(k);
            cross += std::conj(d_ends.get(k)) * value * value;
            power += std::norm(d_ends.get(k) * value);
        }
        d_share = cross / power;
        form_terms();
    }

    size_t period() const { return d_period; }
    size_t count() const { return d_count; }
    /// How many are not left out.
    size_t present() const { return d_present; }
    /// Whether the tones span all signals, and so leave nothing over.
    bool complete() const { return d_present == d_period; }
    cf32 row(size_t term, size_t j) const { return d_rows[term].get(j); }
    /// The diagonal of U·Uᴴ, from `expand`; one for a tone that is left out.
    const RealArray& gains() const { return d_gains; }

    /// That of |L|², likewise.
    const RealArray& own_leaks() const { return d_own_leaks; }

    /// Runs through U and A once. Unless null, they get both, as (period, whole vectors of tones).
    void expand(cf32* unmixing, cf32* mixing)
    {
        const size_t vectors = vectors_for(d_count);
        const float middle = float(d_period - 1) / 2, scale = 1 / std::sqrt(float(d_period));
        d_gains.clear(d_count), d_own_leaks.clear(d_count);
        for (size_t v = 0; v < vectors; ++v) {
            const CVec node = d_tones[v], first = d_rows[0][v], second = d_rows[1][v];
            const auto present = hn::Gt(power_of(node), hn::Zero(floats));
            CVec entry = zeros(), tone = keep_if(present, splat(scale)), moment = zeros();
            Vec gain = hn::Zero(floats), kept = gain;
            for (size_t n = 0; n < d_period; ++n, tone = mul(tone, node)) {
                const CVec step = mul_add(first, splat(d_coefficients[2 * n]),
                                          mul(second, splat(d_coefficients[2 * n + 1])));
                entry = conj_mul_add(node, entry, step);
                const CVec product = mul(entry, tone);
                gain = power_add(entry, gain);
                kept = hn::Add(kept, product.re);
                moment = add(moment, mul(product, hn::Set(floats, float(n) - middle)));
                if (unmixing) {
                    store(entry, unmixing + (n * vectors + v) * lanes);
                    store(tone, mixing + (n * vectors + v) * lanes);
                }
            }
            // Where tones coincide the ridge holds the noise down, but takes their signal instead.
            const Vec one = hn::Set(floats, 1), lost = hn::Sub(one, kept);
            gain = hn::IfThenElse(hn::Gt(lost, hn::Set(floats, 0.01f)),
                                  hn::Mul(lost, hn::Set(floats, float(1 / ridge))), gain);
            d_gains.set_vector(v, hn::IfThenElse(present, gain, one));
            d_own_leaks.set_vector(v, power_of(mul(moment, hn::Set(floats, d_radians))));
        }
    }

    /// Tone `j` must be present. It gives zeros with itself, and with tones that are not.
    HWY_INLINE TonePairs pairs(size_t j, size_t vector) const
    {
        const Vec zero = hn::Zero(floats), one = hn::Set(floats, 1);
        const CVec ratio = conj_mul(splat(d_tones.get(j)), d_tones[vector]);
        const auto own = hn::Eq(hn::Iota(floats, float(vector * lanes)), hn::Set(floats, float(j)));
        // Each entry is a quotient by 1 - ratio, so their products share a real one.
        const Vec near =
            hn::IfThenElseZero(hn::AndNot(own, hn::Gt(power_of(d_tones[vector]), zero)),
                               reciprocal(power_of({hn::Sub(one, ratio.re), ratio.im}), 1e-12f));
        // A sum of terms c[n]·ratioⁿ becomes that of (n - middle)·c[n]·ratioⁿ by differentiation.
        const CVec lever = {hn::Set(floats, -float(d_period) / 2), hn::Mul(ratio.im, near)};
        const CVec first = splat(row(0, j)), second = splat(row(1, j));
        const CVec value = mul_add(first, d_at[0][vector], mul(second, d_at[1][vector]));
        const CVec slope = mul_add(first, d_slopes[0][vector], mul(second, d_slopes[1][vector]));
        const CVec leak = mul_add(lever, value, slope);
        const Vec turn = hn::Set(floats, d_radians), per_ridge = hn::Set(floats, float(1 / ridge));
        const Vec turned = hn::Mul(near, hn::Mul(turn, turn));
        TonePairs pairs{hn::Mul(power_of(leak), turned),
                        hn::Mul(hn::Mul(conj_mul(value, leak).im, near), hn::Mul(turn, per_ridge)),
                        hn::Mul(hn::Mul(power_of(value), near), hn::Mul(per_ridge, per_ridge)),
                        zero};
        if (!complete()) {
            const CVec end = conj_mul(splat(d_tone_ends.get(j)), d_tone_ends[vector]);
            const CVec series =
                mul(sub(splat(1), end), hn::Set(floats, d_radians * float(0.5 / M_PI)));
            pairs.captured =
                hn::Mul(real_product_add(sub(mul(lever, series), end), leak, zero), turned);
        }
        return pairs;
    }

    /// `terms` (2, period) gets both h at exp(j2π·(m + `offset`)/period), times `scale`.
    void sample_terms(double offset, double scale, cf32* terms)
    {
        const cf64 shift = cycles(offset / double(d_period)), end = cycles(offset);
        d_nodes.clear(d_period);
        for (size_t m = 0; m < d_period; ++m)
            d_nodes.set(m, d_roots[m] * shift);
        d_predictor.evaluate(d_nodes, d_period, d_values, d_derivatives);
        for (size_t m = 0; m < d_period; ++m) {
            const cf64 value = scale * d_values.get(m), mirrored = end * std::conj(value);
            terms[m] = cf32(value - d_share * mirrored), terms[d_period + m] = cf32(mirrored);
        }
    }

    static cf64 cycles(double count) { return std::polar(1.0, 2 * M_PI * count); }

  private:
    void place_nodes(const CarrierComb& comb, const double* cfo)
    {
        d_period = comb.period, d_count = comb.subchannels.size(), d_present = 0;
        d_radians = float(2 * M_PI) / float(d_period);
        if (d_roots.size() != d_period) {
            d_roots.resize(d_period);
            for (size_t m = 0; m < d_period; ++m)
                d_roots[m] = cycles(double(m) / double(d_period));
        }
        d_nodes.clear(d_count), d_ends.clear(d_count);
        for (size_t user = 0; user < comb.users(); ++user) {
            if (!std::isfinite(cfo[user]))
                continue;
            const cf64 shift = cycles(cfo[user] / double(d_period)), end = cycles(cfo[user]);
            for (size_t k = comb.firsts[user]; k < comb.firsts[user + 1]; ++k, ++d_present) {
                d_nodes.set(k, d_roots[comb.subchannels[k]] * shift);
                d_ends.set(k, end);
            }
        }
    }

    /// h₁ is the predictor g mirrored, and h₀ is g less its share of that. Taking the share out in
    /// double precision leaves single precision nothing to cancel.
    void form_terms()
    {
        for (LaneArray* array :
             {&d_tones, &d_tone_ends, d_rows, d_rows + 1, d_at, d_at + 1, d_slopes, d_slopes + 1})
            array->clear(vectors_for(d_count));
        const double period = double(d_period), unit = 1 / std::sqrt(period);
        const double scale = unit / d_predictor.error();
        for (size_t k = 0; k < d_count; ++k) {
            const cf64 node = d_nodes.get(k), end = d_ends.get(k);
            if (node == 0.0)
                continue;
            const cf64 value = d_values.get(k), slope = node * d_derivatives.get(k);
            const cf64 mirrored = end * std::conj(value);
            const cf64 mirrored_slope = end * std::conj(period * value - slope);
            d_tones.set(k, cf32(node)), d_tone_ends.set(k, cf32(end));
            d_rows[0].set(k, cf32(scale * std::conj(value)));
            d_rows[1].set(k, cf32(scale * (d_share * std::conj(value) - std::conj(mirrored))));
            d_at[0].set(k, cf32(unit * (value - d_share * mirrored)));
            d_at[1].set(k, cf32(unit * mirrored));
            d_slopes[0].set(k, cf32(unit * (slope - d_share * mirrored_slope)));
            d_slopes[1].set(k, cf32(unit * mirrored_slope));
        }
        d_coefficients.resize(2 * d_period);
        for (size_t n = 0; n < d_period; ++n) {
            const cf64 mirrored = std::conj(d_predictor.coefficient(d_period - n));
            d_coefficients[2 * n] = cf32(d_predictor.coefficient(n) - d_share * mirrored);
            d_coefficients[2 * n + 1] = cf32(mirrored);
        }
    }

    size_t d_period = 0, d_count = 0, d_present = 0;
    float d_radians = 0; // a sample, for a unit of offset
    TonePredictor d_predictor;
    cf64 d_share;
    std::vector<cf64> d_roots;
    WideArray d_nodes, d_ends, d_values, d_derivatives; // ends: the nodes to the power of period
    std::vector<cf32> d_coefficients;                   // (period, 2): of both h
    LaneArray d_tones, d_tone_ends;
    LaneArray d_rows[2], d_at[2], d_slopes[2]; // r, and h(z) and z·h'(z) over √period
    RealArray d_gains, d_own_leaks;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
