// The training search by delay profiles, for few antennas and symbols. Include it after
// <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_STRIPPED_SPECTRA_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_STRIPPED_SPECTRA_H
#undef ARRAYSYNC_STRIPPED_SPECTRA_H
#else
#define ARRAYSYNC_STRIPPED_SPECTRA_H
#endif

#include "frontend/window_spectra.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Gives the sums of `CarrierProducts` without forming the products. They are the autocorrelation
/// of the spectra stripped of the symbol, which is the transform of the power against delay.
class StrippedSpectra
{
    static constexpr size_t lags = search_lags;
    // The products whose sizes stand for all. They straddle the middle of the patterns' weight.
    static constexpr size_t near_lag = 2, far_lag = 4;

  public:
    StrippedSpectra(WindowSpectra& spectra, const SearchBank& bank)
        : spectra_(spectra), bank_(bank), symbols_(*bank.symbols), length_(bank.length)
    {
        thread_local std::vector<float> memory, numbers;
        thread_local std::vector<cf32> values;
        profile_ = reinterpret_cast<Vec*>(vectors_in(memory, length_ + 1));
        sizes_ = profile_ + length_ + 1;

        // A shifted symbol begins anywhere, so it is laid out twice over.
        const size_t laid = 2 * length_ * symbols_.count, quarter = length_ / 4;
        values.resize(laid + (quarter + 1) * lags);
        numbers.resize(laid + bank.patterns);
        conjugates_ = values.data(), roots_ = conjugates_ + laid;
        shares_ = numbers.data(), energies_ = shares_ + laid;
        for (size_t s = 0; s < symbols_.count; ++s) {
            const cf32* const symbol = symbols_.spectra + s * length_;
            const float scale = 1 / std::max(energy_of(symbol, length_), 1e-30f);
            for (size_t k = 0, at = 2 * s * length_; k < length_; ++k, ++at) {
                conjugates_[at] = conjugates_[at + length_] = std::conj(symbol[k]);
                shares_[at] = shares_[at + length_] = std::norm(symbol[k]) * scale;
            }
        }
        for (size_t p = 0; p < bank.patterns; ++p)
            energies_[p] = energy_of(bank.products + p * length_ * lags, length_ * lags);
        const std::complex<double> step = std::polar(1.0, 2 * M_PI / double(length_));
        std::complex<double> turn = 1;
        for (size_t d = 0; d <= quarter; ++d, turn *= step) {
            // Folding counts the ends twice.
            std::complex<double> root = (d % quarter ? 1 : 0.5) / double(length_);
            for (size_t l = 0; l < lags; ++l)
                roots_[d * lags + l] = cf32(root *= turn);
        }
    }

    /// Fills `out` (patterns, shifts) for the windows that are open.
    void correlate(Correlation* out)
    {
        spectra_.measure(0);
        spectra_.whiten();
        const bool alone = spectra_.antennas() == 1;
        if (!alone)
            measure_sizes();
        const size_t shifts = 2 * bank_.shifts + 1;
        for (size_t symbol = 0; symbol < symbols_.count; ++symbol)
            for (size_t s = 0; s < shifts; ++s) {
                const size_t first = 2 * symbol * length_ + (length_ + bank_.shifts - s) % length_;
                add_up_profile<false>(0, conjugates_ + first);
                for (size_t m = 1; m < spectra_.antennas(); ++m)
                    add_up_profile<true>(m, conjugates_ + first);
                spectra_.ahead.pace = 0;
                CVec sums[lags];
                correlate_profile(sums);
                const Vec size = alone ? hn::IfThenElseZero(spectra_.usable(0), hn::Set(floats, 1))
                                       : mean_size(shares_ + first);
                for (size_t p = 0; p < bank_.patterns; ++p)
                    if (size_t(symbols_.of_pattern[p]) == symbol)
                        weigh(p, sums, size, out[p * shifts + s]);
            }
    }

  private:
    static float energy_of(const cf32* values, size_t count)
    {
        Vec sum = hn::Zero(floats);
        for (size_t n = 0; n < count; n += lanes)
            sum = power_add(load(values + n, count - n), sum);
        return total(sum);
    }

    /// Twice the mean squared magnitude of each carrier's products.
    HWY_NOINLINE void measure_sizes()
    {
        constexpr size_t step = lanes >= 16 ? 4 : 2;
        const size_t pitch = spectra_.antenna_pitch;
        const CVec *const bins = spectra_.bins(), *const end = bins + spectra_.antennas() * pitch;
        Vec* const sizes = sizes_;
        for (size_t k = 0; k < length_; k += step) {
            CVec nears[step], fars[step];
            for (size_t i = 0; i < step; ++i)
                nears[i] = fars[i] = zeros();
            for (const CVec* y = bins + k; y < end; y += pitch)
                for (size_t i = 0; i < step; ++i) {
                    const CVec own = held(y[i]);
                    nears[i] = conj_mul_add(own, held(y[i + near_lag]), nears[i]);
                    fars[i] = conj_mul_add(own, held(y[i + far_lag]), fars[i]);
                }
            for (size_t i = 0; i < step; ++i)
                sizes[k + i] = power_add(nears[i], power_of(fars[i]));
        }
    }

    Vec mean_size(const float* shares) const
    {
        Vec sums[4] = {hn::Zero(floats), hn::Zero(floats), hn::Zero(floats), hn::Zero(floats)};
        for (size_t k = 0; k < length_; k += 4)
            for (size_t i = 0; i < 4; ++i)
                sums[i] = hn::MulAdd(hn::Set(floats, shares[k + i]), sizes_[k + i], sums[i]);
        return hn::Mul(hn::Add(hn::Add(sums[0], sums[1]), hn::Add(sums[2], sums[3])),
                       hn::Set(floats, 0.5f));
    }

    template <bool Resumes>
    HWY_NOINLINE void add_up_profile(size_t antenna, const cf32* conjugate)
    {
        Fetcher ahead = spectra_.ahead;
        spectra_.transform(
            [&ahead, conjugate, y = spectra_.bins() + antenna * spectra_.antenna_pitch](size_t k) {
                ahead.step();
                return mul(held(y[k]), splat(conjugate[k]));
            },
            [profile = profile_](size_t d, CVec path) {
                profile[d] = power_add(path, Resumes ? profile[d] : hn::Zero(floats));
            });
        spectra_.ahead = ahead;
    }

    /// The profile's transform at the lags. Four delays share each root, but for its signs.
    HWY_INLINE void correlate_profile(CVec* sums)
    {
        const size_t half = length_ / 2;
        Vec* const profile = profile_;
        profile[length_] = profile[0];
        for (size_t l = 0; l < lags; ++l)
            sums[l] = zeros();
        for (size_t d = 0; d <= half / 2; ++d) {
            const Vec a = profile[d], b = profile[length_ - d];
            const Vec c = profile[half + d], e = profile[half - d];
            const CVec around_0{hn::Add(a, b), hn::Sub(a, b)},
                opposite{hn::Add(c, e), hn::Sub(c, e)};
            const CVec odd = sub(around_0, opposite), even = add(around_0, opposite);
            for (size_t l = 0; l < lags; ++l) {
                const CVec folded = l % 2 ? even : odd, root = splat(roots_[d * lags + l]);
                sums[l] = {hn::MulAdd(folded.re, root.re, sums[l].re),
                           hn::MulAdd(folded.im, root.im, sums[l].im)};
            }
        }
    }

    HWY_INLINE void weigh(size_t pattern, const CVec* sums, Vec size, Correlation& out) const
    {
        for (size_t l = 0; l < lags; ++l)
            out.sums[l] = mul(sums[l], splat(symbols_.lag_weights[pattern * lags + l]));
        out.power = hn::Mul(size, hn::Set(floats, energies_[pattern]));
        // M independent antennas give a size of 1/M. No others of that size are less skewed.
        out.skewness = hn::Sqrt(size);
    }

    WindowSpectra& spectra_;
    const SearchBank& bank_;
    const SearchSymbols& symbols_;
    size_t length_;
    cf32 *conjugates_, *roots_;
    float *shares_, *energies_; // each carrier's share of its symbol; each pattern's energy
    Vec *profile_, *sizes_;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
