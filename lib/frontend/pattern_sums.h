// From products of carriers to each pattern's sums. Include it after <hwy/foreach_target.h>, as
// simd.h.
#if defined(ARRAYSYNC_PATTERN_SUMS_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_PATTERN_SUMS_H
#undef ARRAYSYNC_PATTERN_SUMS_H
#else
#define ARRAYSYNC_PATTERN_SUMS_H
#endif

#include "frontend/window_spectra.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

constexpr bool many_registers = lanes >= 16 || HWY_ARCH_ARM_A64;

/// Correlates the products of the windows in the lanes with each pattern, at each carrier shift.
class PatternSums
{
    static constexpr size_t lags = search_lags;

    /// One carrier of a pattern. With `both`, re + im, a complex product takes three real ones.
    struct Weights {
        float re[lags], im[lags], both[lags], square[lags];
        float energy; ///< the sum of the squares
    };

  public:
    explicit PatternSums(const SearchBank& bank)
        : bank_(bank), shifts_(2 * bank.shifts + 1), count_(bank.patterns * shifts_),
          // A shifted comb begins anywhere, so it is laid out twice over.
          comb_(bank.length / bank.stride * (bank.shifts ? 2 : 1))
    {
        thread_local std::vector<Weights> weights;
        thread_local std::vector<const Weights*> rows;
        weights.resize(std::max(weights.size(), bank.patterns * bank.stride * comb_));
        rows.resize(count_);
        weights_ = weights.data(), rows_ = rows.data();
        for (size_t p = 0; p < bank.patterns; ++p)
            lay_out(p, &weights[p * bank.stride * comb_]);
    }

    /// Sums are added up in `correlations` (patterns, shifts), from here to `end`.
    void begin(Correlation* correlations)
    {
        correlations_ = correlations;
        for (Correlation* c = correlations; c < correlations + count_; ++c) {
            std::fill_n(c->sums, lags, zeros());
            c->power = hn::Zero(floats);
        }
    }

    void end(Vec skewness)
    {
        for (size_t c = 0; c < count_; ++c)
            correlations_[c].skewness = skewness;
    }

    /// What is added next begins at this carrier, and goes on in strides.
    void move_to(size_t carrier)
    {
        for (size_t s = 0; s < shifts_; ++s) {
            const size_t k = (carrier + 2 * bank_.length + bank_.shifts - s) % bank_.length;
            const Weights* row = weights_ + k % bank_.stride * comb_ + k / bank_.stride;
            for (size_t p = 0; p < bank_.patterns; ++p, row += bank_.stride * comb_)
                rows_[p * shifts_ + s] = row;
        }
    }

    /// Adds `products` (carriers, lags).
    void add_products(const CVec* products, size_t carriers)
    {
        size_t c = 0;
        for (; c + 4 <= count_; c += 4)
            add_block<4>(c, products, carriers);
        if (count_ - c == 3)
            add_block<3>(c, products, carriers);
        else if (count_ - c == 2)
            add_block<2>(c, products, carriers);
        else if (count_ - c == 1)
            add_block<1>(c, products, carriers);
    }

    /// Adds the squared magnitudes of carrier i's products, from lag `first` on.
    template <size_t Count>
    HWY_INLINE void add_powers(size_t i, size_t first, const Vec (&powers)[Count])
    {
        Correlation* const correlations = correlations_;
        const Weights* const* const rows = rows_;
        for (size_t c = 0, count = count_; c < count; ++c) {
            const float* const squares = rows[c][i].square + first;
            Vec sum = hn::Mul(hn::Set(floats, squares[0]), powers[0]);
            for (size_t l = 1; l < Count; ++l)
                sum = hn::MulAdd(hn::Set(floats, squares[l]), powers[l], sum);
            correlations[c].power = hn::Add(correlations[c].power, sum);
        }
    }

    /// Instead of `add_powers`: one squared magnitude for all products of each carrier.
    void add_mean_powers(const Vec* powers, size_t carriers)
    {
        for (size_t c = 0; c < count_; ++c) {
            const Weights* const row = rows_[c];
            Vec sum = correlations_[c].power;
#pragma GCC unroll 4
            for (size_t i = 0; i < carriers; ++i)
                sum = hn::MulAdd(hn::Set(floats, row[i].energy), powers[i], sum);
            correlations_[c].power = sum;
        }
    }

  private:
    void lay_out(size_t pattern, Weights* out) const
    {
        const hn::CappedTag<float, lags> row;
        const size_t teeth = bank_.length / bank_.stride;
        const cf32* const products = bank_.products + pattern * bank_.length * lags;
        for (size_t comb = 0; comb < bank_.stride; ++comb, out += comb_) {
            for (size_t i = 0; i < teeth; ++i) {
                auto energy = hn::Zero(row);
                for (size_t l = 0; l < lags; l += hn::Lanes(row)) {
                    const cf32* from = products + (comb + i * bank_.stride) * lags + l;
                    hn::Vec<decltype(row)> re, im;
                    hn::LoadInterleaved2(row, parts(from), re, im);
                    const auto square = hn::MulAdd(re, re, hn::Mul(im, im));
                    hn::StoreU(re, row, out[i].re + l);
                    hn::StoreU(im, row, out[i].im + l);
                    hn::StoreU(hn::Add(re, im), row, out[i].both + l);
                    hn::StoreU(square, row, out[i].square + l);
                    energy = hn::Add(energy, square);
                }
                out[i].energy = hn::GetLane(hn::SumOfLanes(row, energy));
            }
            std::copy_n(out, comb_ - teeth, out + teeth);
        }
    }

    /// `Count` correlations share each product, at as many lags as the registers allow.
    template <size_t Count>
    HWY_NOINLINE void add_block(size_t c, const CVec* products, size_t carriers)
    {
        constexpr size_t part = (many_registers ? 8 : 4) / (Count == 3 ? 4 : Count);
#pragma GCC unroll 8
        for (size_t first = 0; first < lags; first += part) {
            const Weights* rows[Count];
            for (size_t j = 0; j < Count; ++j)
                rows[j] = rows_[c + j];
            Vec re[Count * part], im[Count * part], both[Count * part];
#pragma GCC unroll 8
            for (size_t n = 0; n < Count * part; ++n)
                re[n] = im[n] = both[n] = hn::Zero(floats);
            for (size_t i = 0; i < carriers; ++i) {
#pragma GCC unroll 8
                for (size_t l = 0; l < part; ++l) {
                    const CVec value = held(products[i * lags + first + l]);
                    const Vec sum = hn::Add(value.re, value.im);
#pragma GCC unroll 4
                    for (size_t j = 0; j < Count; ++j) {
                        const Weights& w = *rows[j];
                        const size_t n = j * part + l;
                        re[n] = hn::MulAdd(hn::Set(floats, w.re[first + l]), value.re, re[n]);
                        im[n] = hn::MulAdd(hn::Set(floats, w.im[first + l]), value.im, im[n]);
                        both[n] = hn::MulAdd(hn::Set(floats, w.both[first + l]), sum, both[n]);
                    }
                }
                for (const Weights*& row : rows)
                    ++row;
            }
#pragma GCC unroll 8
            for (size_t n = 0; n < Count * part; ++n) {
                CVec& sum = correlations_[c + n / part].sums[first + n % part];
                sum = add(sum, {hn::Sub(re[n], im[n]), hn::Sub(both[n], hn::Add(re[n], im[n]))});
            }
        }
    }

    const SearchBank& bank_;
    size_t shifts_, count_, comb_;
    const Weights* weights_;
    const Weights** rows_; // where each correlation has got to
    Correlation* correlations_ = nullptr;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
