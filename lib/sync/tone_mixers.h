// Applies the subchannels' tones and their inverse, to one column in each vector lane. Include it
// after <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_TONE_MIXERS_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_TONE_MIXERS_H
#undef ARRAYSYNC_TONE_MIXERS_H
#else
#define ARRAYSYNC_TONE_MIXERS_H
#endif

#include "sync/tone_inverse.h"

#include <gnuradio/arraysync/matrix_product.h>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Samples are (period, teeth) and streams (subchannels, teeth). A and U are `ToneInverse`'s.
class Mixer
{
  public:
    virtual void set(const CarrierComb& comb, const double* cfo, ToneInverse& inverse) = 0;
    /// streams = U·samples
    virtual void unmix(const CVec* samples, CVec* streams) = 0;
    /// streams = Aᴴ·samples
    virtual void match(const CVec* samples, CVec* streams) = 0;
    /// samples -= A·streams
    virtual void cancel(const CVec* streams, CVec* samples) = 0;
    /// samples = Uᴴ·streams
    virtual void spread(const CVec* streams, CVec* samples) = 0;

  protected:
    ~Mixer() = default;
};

/// For short periods, many users, or a length that transforms slowly.
class MatrixMixer final : public Mixer
{
  public:
    void set(const CarrierComb& comb, const double*, ToneInverse& inverse) override
    {
        d_period = comb.period, d_count = inverse.count(), d_teeth = comb.teeth();
        d_width = vectors_for(d_count) * lanes;
        const size_t size = (d_period + block) * d_width + block; // A last block reads beyond.
        inverse.expand(d_unmixing.resize(size), d_mixing.resize(size));
    }

    void unmix(const CVec* samples, CVec* streams) override
    {
        multiply<false, false>({d_unmixing.data(), d_count, d_period, 1, d_width}, samples,
                               streams);
    }

    void match(const CVec* samples, CVec* streams) override
    {
        multiply<true, false>({d_mixing.data(), d_count, d_period, 1, d_width}, samples, streams);
    }

    void cancel(const CVec* streams, CVec* samples) override
    {
        multiply<false, true>({d_mixing.data(), d_period, d_count, d_width, 1}, streams, samples);
    }

    void spread(const CVec* streams, CVec* samples) override
    {
        multiply<true, false>({d_unmixing.data(), d_period, d_count, d_width, 1}, streams, samples);
    }

  private:
    static constexpr size_t block = 4;

    template <bool Conjugate, bool Subtract>
    void multiply(const MatrixView matrix, const CVec* HWY_RESTRICT in,
                  CVec* HWY_RESTRICT out) const
    {
        const size_t teeth = d_teeth;
        for (size_t row = 0; row < matrix.rows; row += block)
            for (size_t n = 0; n < teeth; ++n) {
                CVec sums[block] = {zeros(), zeros(), zeros(), zeros()};
                const cf32* entries = matrix.data + row * matrix.row_step;
                for (size_t i = 0; i < matrix.columns; ++i, entries += matrix.column_step) {
                    const CVec x = in[i * teeth + n];
#pragma GCC unroll 4
                    for (size_t r = 0; r < block; ++r) {
                        const CVec entry = splat(entries[r * matrix.row_step]);
                        sums[r] = Conjugate ? conj_mul_add(entry, x, sums[r])
                                            : mul_add(entry, x, sums[r]);
                    }
                }
#pragma GCC unroll 4
                for (size_t r = 0; r < block; ++r)
                    if (const size_t at = (row + r) * teeth + n; row + r < matrix.rows)
                        out[at] = Subtract ? sub(out[at], sums[r]) : sums[r];
            }
    }

    size_t d_period = 0, d_count = 0, d_teeth = 0;
    std::ptrdiff_t d_width = 0;
    Buffer d_unmixing, d_mixing;
};

/// For a period as long as the symbol: one transform for each user.
///
/// Samples are sums of tones w on a grid between the users' offsets, and U takes each to
/// Σ r[j]·h(w)/(1 - conj(z_j)·w). That quotient is a geometric series, and so two transforms.
class FftMixer final : public Mixer
{
  public:
    void set(const CarrierComb& comb, const double* cfo, ToneInverse& inverse) override
    {
        if (d_period != comb.period)
            d_fft = LaneFft(d_period = comb.period);
        d_comb = &comb;
        inverse.expand(nullptr, nullptr);
        const size_t period = d_period, count = inverse.count();
        const float* gains = &inverse.gains()[0];
        d_terms = inverse.complete() && *std::max_element(gains, gains + count) < 100 ? 1 : 2;
        find_runs(cfo);
        const double grid = furthest_offset();
        inverse.sample_terms(grid, 1 / double(period), d_filters.resize(2 * period));
        fill_phasors(-grid / double(period), 1, period, d_to_grid.resize(period));
        d_to_user.resize(comb.users() * period), d_grid_to_user.resize(comb.users() * period);
        d_rows.resize(2 * count);
        for (const Run& run : d_runs) {
            const double apart = grid - run.cfo;
            fill_phasors(-run.cfo / double(period), 1 / std::sqrt(double(period)), period,
                         d_to_user.data() + run.index * period);
            fill_phasors(apart / double(period), 1, period,
                         d_grid_to_user.data() + run.index * period);
            const cf32 series(1.0 / (1.0 - ToneInverse::cycles(apart)));
            for (size_t k = run.first; k < run.end; ++k)
                for (size_t term = 0; term < 2; ++term)
                    d_rows.data()[term * count + k] = inverse.row(term, k) * series;
        }
        d_work.resize(5 * (period + 1));
        fill_zeros(buffer(4), period);
    }

    void unmix(const CVec* samples, CVec* streams) override
    {
        const size_t period = d_period, count = d_comb->subchannels.size();
        fill_zeros(streams, count);
        CVec *const filtered = buffer(2), *const spectrum = buffer(d_terms + 1);
        transform(samples, d_to_grid.data(), spectrum);
        for (size_t term = 0; term < d_terms; ++term) {
            const cf32* rows = d_rows.data() + term * count;
            transform<true>(spectrum, d_filters.data() + term * period, filtered);
            for (const Run& run : d_runs) {
                CVec* bins = buffer(0);
                transform(filtered, d_grid_to_user.data() + run.index * period, bins);
                for (size_t k = run.first; k < run.end; ++k)
                    streams[k] = mul_add(bins[d_comb->subchannels[k]], splat(rows[k]), streams[k]);
            }
        }
    }

    void match(const CVec* samples, CVec* streams) override
    {
        if (d_some_silent)
            fill_zeros(streams, d_comb->subchannels.size());
        for (const Run& run : d_runs) {
            CVec* bins = buffer(0);
            transform(samples, d_to_user.data() + run.index * d_period, bins);
            for (size_t k = run.first; k < run.end; ++k)
                streams[k] = bins[d_comb->subchannels[k]];
        }
    }

    void cancel(const CVec* streams, CVec* samples) override
    {
        for (const Run& run : d_runs)
            add_tones(run, streams, nullptr, d_to_user.data(), samples);
    }

    void spread(const CVec* streams, CVec* samples) override
    {
        const size_t period = d_period, count = d_comb->subchannels.size();
        CVec* const spectrum = buffer(2);
        for (size_t term = 0; term < d_terms; ++term) {
            fill_zeros(samples, period);
            for (const Run& run : d_runs)
                add_tones(run, streams, d_rows.data() + term * count, d_grid_to_user.data(),
                          samples);
            const cf32* filter = d_filters.data() + term * period;
            d_fft.stream([=](size_t n) HWY_ATTR { return samples[n]; }, buffer(0), buffer(1),
                         [=](size_t m, CVec bin) HWY_ATTR {
                             spectrum[m] =
                                 conj_mul_add(splat(filter[m]), bin, term ? spectrum[m] : zeros());
                         });
        }
        fill_zeros(samples, period);
        add_inverse(spectrum, d_to_grid.data(), samples);
    }

  private:
    /// Subchannels that share an offset, and so their transforms.
    struct Run {
        size_t index, first, end;
        double cfo;
    };

    void find_runs(const double* cfo)
    {
        d_runs.clear(), d_some_silent = false;
        for (size_t user = 0; user < d_comb->users(); ++user) {
            const size_t first = d_comb->firsts[user], end = d_comb->firsts[user + 1];
            if (!std::isfinite(cfo[user]))
                d_some_silent = true;
            else if (user && cfo[user] == cfo[user - 1])
                d_runs.back().end = end;
            else
                d_runs.push_back({d_runs.size(), first, end, cfo[user]});
        }
    }

    static void fill_zeros(CVec* vectors, size_t count)
    {
        for (size_t i = 0; i < count; ++i)
            vectors[i] = zeros();
    }

    /// The middle of the widest gap between the offsets, modulo one spacing.
    double furthest_offset() const
    {
        double widest = 0, middle = 0;
        for (const Run& run : d_runs) {
            double gap = 1;
            for (const Run& other : d_runs)
                if (const double apart = other.cfo - run.cfo; apart != std::floor(apart))
                    gap = std::min(gap, apart - std::floor(apart));
            if (gap > widest)
                widest = gap, middle = run.cfo + gap / 2;
        }
        return middle;
    }

    /// The transforms work in the first two, and the fifth is kept at zero.
    CVec* buffer(size_t index) const { return &d_work[index * (d_period + 1)]; }

    /// Exchanging real and imaginary parts on both sides of a transform gives the inverse.
    HWY_INLINE static CVec exchanged(CVec v) { return {v.im, v.re}; }

    /// `out` may be `in`, or the first buffer.
    template <bool Inverse = false>
    HWY_NOINLINE void transform(const CVec* in, const cf32* factors, CVec* out) const
    {
        d_fft.stream(
            [=](size_t n) HWY_ATTR {
                const CVec x = mul(in[n], splat(factors[n]));
                return Inverse ? exchanged(x) : x;
            },
            buffer(0), buffer(1),
            [=](size_t k, CVec bin) HWY_ATTR { out[k] = Inverse ? exchanged(bin) : bin; });
    }

    /// Adds the inverse transform of `bins`, times the conjugate `ramp`.
    HWY_NOINLINE void add_inverse(const CVec* bins, const cf32* ramp, CVec* sum) const
    {
        d_fft.stream([=](size_t k) HWY_ATTR { return exchanged(bins[k]); }, buffer(0), buffer(1),
                     [=](size_t n, CVec x)
                         HWY_ATTR { sum[n] = conj_mul_add(splat(ramp[n]), exchanged(x), sum[n]); });
    }

    /// Adds the run's tones along its ramp, weighted by conjugate `rows` or else by -1.
    void add_tones(const Run& run, const CVec* streams, const cf32* rows, const cf32* ramps,
                   CVec* sum) const
    {
        CVec* bins = buffer(4);
        for (size_t k = run.first; k < run.end; ++k)
            bins[d_comb->subchannels[k]] = conj_mul(splat(rows ? rows[k] : -1), streams[k]);
        add_inverse(bins, ramps + run.index * d_period, sum);
        for (size_t k = run.first; k < run.end; ++k)
            bins[d_comb->subchannels[k]] = zeros();
    }

    const CarrierComb* d_comb = nullptr;
    size_t d_period = 1, d_terms = 0;
    LaneFft d_fft{1};
    std::vector<Run> d_runs;
    bool d_some_silent = false;
    Buffer d_filters, d_rows, d_to_grid, d_to_user, d_grid_to_user;
    LaneArray d_work;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
