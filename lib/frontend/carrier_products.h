// The training search by products of carriers, whose cost the patterns share. Include it after
// <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_CARRIER_PRODUCTS_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_CARRIER_PRODUCTS_H
#undef ARRAYSYNC_CARRIER_PRODUCTS_H
#else
#define ARRAYSYNC_CARRIER_PRODUCTS_H
#endif

#include "frontend/pattern_sums.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Multiplies nearby carriers, sums over antennas, and correlates the products with the patterns.
class CarrierProducts
{
    using Self = CarrierProducts;
    static constexpr size_t lags = search_lags;
    // Carriers whose products are made and used together, in the first-level cache.
    static constexpr size_t tile = 16;
    // Lags whose sums stay in registers.
    static constexpr size_t part = many_registers ? lags : lags / 2;
    // Lags that meet in the triangles of carriers.
    static constexpr size_t sides = 4;

  public:
    CarrierProducts(WindowSpectra& spectra, const SearchBank& bank, size_t antennas)
        : spectra_(spectra), sums_(bank), antennas_(antennas),
          step_(search_group * bank.group_step), rough_(bank.rough)
    {
        thread_local std::vector<float> memory;
        tile_ = vectors_in(memory, (tile + bank.length) * lags + spectra.antenna_pitch);
        earlier_ = tile_ + tile * lags;
        gains_ = reinterpret_cast<Vec*>(earlier_ + bank.length * lags);
    }

    /// Fills `out` (patterns, shifts) for the windows that are open.
    void correlate(Correlation* out)
    {
        measure();
        sums_.begin(out);
        const auto add =
            rough_ ? (resumes_ ? &Self::add_comb<true, true> : &Self::add_comb<false, true>)
                   : (resumes_ ? &Self::add_comb<true, false> : &Self::add_comb<false, false>);
        Vec triangles = hn::Zero(floats), power = hn::Set(floats, 1e-12f);
        for (size_t comb = 0; comb < spectra_.combs; ++comb)
            (this->*add)(comb, triangles, power);
        // The skewness comes from triangles of carriers, around which the signal's phases cancel.
        // It is at least the products' typical size.
        const Vec one = hn::Set(floats, 1);
        const Vec size = hn::Sqrt(hn::Mul(power, hn::Set(floats, 1 / float(3 * spectra_.length))));
        const Vec skewness = rough_ ? size : hn::Div(triangles, hn::Mul(power, size));
        sums_.end(antennas_ == 1 ? one : hn::Min(skewness, one));
    }

  private:
    /// Whitens the spectra if they are all at hand. Otherwise it sets aside the products of all
    /// groups but the last, and finds the gains that whiten the products.
    void measure()
    {
        spectra_.measure(0);
        resumes_ = false;
        if (step_ >= antennas_)
            return spectra_.whiten();
        std::fill_n(gains_, spectra_.antenna_pitch, hn::Zero(floats));
        spectra_.level(gains_);
        for (size_t first = step_; first < antennas_; first += step_) {
            resumes_ ? set_aside<true>() : set_aside<false>();
            resumes_ = true;
            spectra_.measure(first);
            spectra_.level(gains_);
        }
        for (size_t comb = 0; comb < spectra_.combs; ++comb) {
            Vec* const gains = gains_ + comb * spectra_.comb_pitch;
            for (size_t i = 0; i < spectra_.comb_pitch; ++i)
                gains[i] = i < spectra_.teeth ? inverse_root(gains[i]) : gains[i - spectra_.teeth];
        }
    }

    /// One carrier's products from lag `first` on, of the antennas at hand and the earlier ones.
    template <bool Resumes>
    HWY_INLINE void multiply(size_t comb, size_t tooth, size_t first, CVec* sums)
    {
        const CVec* const earlier = earlier_ + (comb * spectra_.teeth + tooth) * lags + first;
        for (size_t l = 0; l < part; ++l)
            sums[l] = Resumes ? earlier[l] : zeros();
        const CVec* y = spectra_.bins() + comb * spectra_.comb_pitch + tooth;
        size_t left = spectra_.antennas();
        Fetcher ahead = spectra_.ahead;
        do {
            const CVec own = held(y[0]);
            for (size_t l = 0; l < part; ++l)
                sums[l] = conj_mul_add(own, held(y[first + l + 1]), sums[l]);
            y += spectra_.antenna_pitch;
            if (first == 0)
                ahead.step();
        } while (--left);
        spectra_.ahead.next = ahead.next;
    }

    template <bool Resumes>
    HWY_NOINLINE void set_aside()
    {
        CVec* out = earlier_;
        for (size_t comb = 0; comb < spectra_.combs; ++comb)
            for (size_t tooth = 0; tooth < spectra_.teeth; ++tooth)
                for (size_t first = 0; first < lags; first += part) {
                    CVec sums[part];
                    multiply<Resumes>(comb, tooth, first, sums);
                    for (size_t l = 0; l < part; ++l)
                        *out++ = sums[l];
                }
    }

    /// Writes one carrier's products to row `i` of the tile, and unless `Rough` hands on their
    /// powers. Gives the power of the triangles' longest sides.
    template <bool Resumes, bool Rough>
    HWY_INLINE Vec make_row(size_t comb, size_t tooth, size_t i)
    {
        const Vec* const gains = gains_ + comb * spectra_.comb_pitch + tooth;
        CVec* const out = tile_ + i * lags;
        Vec longest = hn::Zero(floats);
#pragma GCC unroll 2
        for (size_t first = 0; first < lags; first += part) {
            CVec values[part];
            Vec powers[part];
            multiply<Resumes>(comb, tooth, first, values);
            for (size_t l = 0; l < part; ++l) {
                const CVec value =
                    Resumes ? mul(values[l], hn::Mul(gains[0], gains[first + l + 1])) : values[l];
                out[first + l] = value;
                powers[l] = hn::MulAdd(value.im, value.im, hn::Mul(value.re, value.re));
            }
            if (first == 0)
                longest = hn::Add(hn::Add(powers[1], powers[2]), powers[3]);
            if (!Rough)
                sums_.add_powers(i, first, powers);
        }
        return longest;
    }

    /// The triangles whose shortest side joins the carriers of two rows of products.
    static HWY_INLINE Vec around(const CVec* row, const CVec* next)
    {
        CVec sum = zeros();
        for (size_t l = 1; l < sides; ++l)
            sum = conj_mul_add(held(next[l - 1]), held(row[l]), sum);
        return hn::MulAdd(row[0].re, sum.re, hn::Mul(row[0].im, sum.im));
    }

    template <bool Resumes, bool Rough>
    HWY_NOINLINE void add_comb(size_t comb, Vec& triangles, Vec& power)
    {
        // The last carrier's triangles close on the first.
        CVec opening[sides] = {}, last[sides] = {};
        for (size_t first = 0; first < spectra_.teeth; first += tile) {
            const size_t count = std::min(tile, spectra_.teeth - first);
            sums_.move_to(comb + first * spectra_.combs);
            Vec sizes[tile], powers = hn::Zero(floats);
            for (size_t i = 0; i < count; ++i) {
                const Vec longest = make_row<Resumes, Rough>(comb, first + i, i);
                powers = hn::Add(powers, longest);
                if (Rough)
                    sizes[i] = hn::Mul(longest, hn::Set(floats, 1.f / (sides - 1)));
            }
            power = hn::Add(power, powers);
            sums_.add_products(tile_, count);
            if constexpr (Rough) {
                sums_.add_mean_powers(sizes, count);
                continue;
            }
            Vec closed = around(last, tile_);
            for (size_t i = 1; i < count; ++i)
                closed = hn::Add(closed, around(tile_ + (i - 1) * lags, tile_ + i * lags));
            triangles = hn::Add(triangles, closed);
            if (first == 0)
                std::copy_n(tile_, sides, opening);
            std::copy_n(tile_ + (count - 1) * lags, sides, last);
        }
        triangles = hn::Add(triangles, around(last, opening));
    }

    WindowSpectra& spectra_;
    PatternSums sums_;
    size_t antennas_, step_;
    bool rough_;
    bool resumes_ = false; // whether `earlier_` holds the products of other antennas
    CVec *tile_, *earlier_;
    Vec* gains_;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
