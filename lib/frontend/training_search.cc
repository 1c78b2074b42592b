#include <gnuradio/arraysync/training_search.h>

#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "frontend/training_search.cc"
#include <hwy/foreach_target.h>

#include "frontend/carrier_products.h"
#include "frontend/stripped_spectra.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

constexpr size_t lags = search_lags;
// What a window gives for each pattern and shift: a complex sum a lag, and of the real total its
// variance, third cumulant and largest possible value.
enum : size_t { variance_row = 2 * lags, third_row, limit_row, rows };

/// The `rows` of the windows that probes still need, in a ring of whole vectors. The first vector
/// is repeated after the last, so that a vector can be read from any window on.
class RecentWindows
{
  public:
    RecentWindows(size_t entries, size_t reach)
        : length_((reach + 2 * lanes - 1) / lanes * lanes), pitch_(length_ + (reach ? lanes : 0))
    {
        thread_local std::vector<float> memory;
        table_ = reinterpret_cast<float*>(vectors_in(memory, entries * rows * pitch_ / lanes));
    }

    /// How far the windows written run ahead of the probes that they complete.
    size_t lead() const { return length_ - lanes; }

    void write(size_t entry, size_t window, const Correlation& correlation, const float* shape)
    {
        const Vec skewness = hn::Mul(correlation.skewness, hn::Set(floats, shape[0]));
        const Vec variance = hn::Mul(correlation.power, hn::Set(floats, 0.5f));
        const Vec spread = hn::Sqrt(variance);
        const size_t pitch = pitch_;
        for (size_t column = window % length_; column < pitch; column += length_) {
            float* const out = table_ + entry * rows * pitch + column;
            for (size_t l = 0; l < lags; ++l) {
                hn::Store(correlation.sums[l].re, floats, out + 2 * l * pitch);
                hn::Store(correlation.sums[l].im, floats, out + (2 * l + 1) * pitch);
            }
            hn::Store(variance, floats, out + variance_row * pitch);
            hn::Store(hn::Mul(skewness, hn::Mul(variance, spread)), floats,
                      out + third_row * pitch);
            hn::Store(hn::Mul(spread, hn::Set(floats, shape[1])), floats, out + limit_row * pitch);
        }
    }

    HWY_INLINE void add_to(Vec* sums, size_t entry, size_t window) const
    {
        const float* from = table_ + entry * rows * pitch_ + window % length_;
#pragma GCC unroll 32
        for (size_t row = 0; row < rows; ++row, from += pitch_)
            sums[row] = hn::Add(sums[row], hn::LoadU(floats, from));
    }

  private:
    size_t length_, pitch_;
    float* table_;
};

/// Chernoff's exponent at `value` for the beta variable of zero mean, unit variance and this
/// skewness that cannot exceed `limit`.
float tail_exponent(float value, float skewness, float limit)
{
    skewness = std::max(skewness, 0.f);
    const float depth = (2 * limit - skewness) / (skewness * limit + 2);
    const float shape = std::max(depth * limit - 1, 0.f) / (depth + limit);
    const float share = std::min(value / limit, 0.99f);
    return -shape * (depth * std::log1p(share * limit / depth) + limit * std::log1p(-share));
}

/// Calls `use(value, delay)` with a test's total at every delay. Four delays share each product.
template <typename Use>
HWY_INLINE void for_each_delay(const Vec* sums, const cf32* turns, Use use)
{
    constexpr int half = search_delays / 2;
#pragma GCC unroll 16
    for (int delay = 0; delay <= half / 2; ++delay) {
        CVec odd = zeros(), even = zeros(); // by lag
#pragma GCC unroll 8
        for (size_t l = 0; l < lags; ++l) {
            const CVec turn = splat(turns[(l + 1) * delay % search_delays]);
            CVec& own = l % 2 ? even : odd;
            own = {hn::MulAdd(sums[2 * l], turn.re, own.re),
                   hn::MulAdd(sums[2 * l + 1], turn.im, own.im)};
        }
        const Vec late_even = hn::Sub(even.re, even.im), late_odd = hn::Sub(odd.re, odd.im);
        const Vec early_even = hn::Add(even.re, even.im), early_odd = hn::Add(odd.re, odd.im);
        use(hn::Add(late_even, late_odd), delay);
        use(hn::Sub(late_even, late_odd), delay - half);
        if (0 < delay && delay < half / 2) {
            use(hn::Add(early_even, early_odd), -delay);
            use(hn::Sub(early_even, early_odd), half - delay);
        }
    }
}

/// Scores a test's summed `rows` in the `wanted` lanes, and keeps what beats `hits`.
HWY_NOINLINE void keep_best(const Vec* sums, const cf32* turns, hn::Mask<Floats> wanted,
                            int32_t shift, SearchHit* hits)
{
    Vec best = hn::Zero(floats), best_delay = best;
    for_each_delay(sums, turns, [&](Vec value, int delay) {
        best_delay = hn::IfThenElse(hn::Gt(value, best), hn::Set(floats, float(delay)), best_delay);
        best = hn::Max(best, value);
    });
    const Vec variance = hn::Max(sums[variance_row], hn::Set(floats, 1e-9f));
    const Vec spread = hn::Sqrt(variance);
    float deviations[lanes], skewness[lanes], limits[lanes], delays[lanes];
    hn::StoreU(hn::IfThenElseZero(wanted, hn::Div(best, spread)), floats, deviations);
    hn::StoreU(hn::Div(sums[third_row], hn::Mul(variance, spread)), floats, skewness);
    hn::StoreU(hn::Div(sums[limit_row], spread), floats, limits);
    hn::StoreU(best_delay, floats, delays);
    for (size_t i = 0; i < lanes; ++i) {
        if (!(deviations[i] > 2.5f))
            continue;
        const float score = tail_exponent(deviations[i], skewness[i], limits[i]);
        if (score > hits[i].score)
            hits[i] = {score, int32_t(delays[i]), shift};
    }
}

/// The lanes that could reach `least_score`. At v deviations, no skewness gives an exponent above
/// v² / 2 / (1 - v² / limit²).
HWY_INLINE hn::Mask<Floats> promising(const Vec* sums, const cf32* turns, float least_score)
{
    Vec best = hn::Zero(floats);
    for_each_delay(sums, turns, [&](Vec value, int) { best = hn::Max(best, value); });
    const Vec square = hn::Mul(best, best), limit = hn::Mul(sums[limit_row], sums[limit_row]);
    const Vec needed = hn::Mul(sums[variance_row], hn::Set(floats, 2 * least_score));
    return hn::Gt(hn::Mul(square, limit), hn::Mul(needed, hn::Sub(limit, square)));
}

/// Runs all tests for `count` probes from `first` on.
HWY_NOINLINE void judge(const RecentWindows& recent, const SearchBank& bank, const cf32* turns,
                        size_t first, size_t count, SearchHit* hits)
{
    const size_t shifts = 2 * bank.shifts + 1;
    const SearchTerm* const end = bank.terms + bank.term_count;
    for (size_t s = 0; s < shifts; ++s)
        for (const SearchTerm* term = bank.terms; term < end;) {
            Vec sums[rows];
#pragma GCC unroll 32
            for (Vec& sum : sums)
                sum = hn::Zero(floats);
            for (const int32_t test = term->test; term < end && term->test == test; ++term)
                recent.add_to(sums, term->pattern * shifts + s, first + term->window);
            const auto wanted = hn::And(promising(sums, turns, std::max(bank.least_score, 3.f)),
                                        hn::FirstN(floats, count));
            if (hn::AllFalse(floats, wanted))
                continue;
            Vec stored[rows]; // so that `sums` can stay in registers
#pragma GCC unroll 32
            for (size_t row = 0; row < rows; ++row)
                stored[row] = sums[row];
            keep_best(stored, turns, wanted, int32_t(s) - int32_t(bank.shifts), hits + first);
        }
}

template <typename Correlator>
void score_by(Correlator correlator, WindowSpectra& spectra, const cf32* samples, size_t antennas,
              const int64_t* positions, const float* cycles, size_t windows, const SearchBank& bank,
              size_t probes, SearchHit* hits)
{
    const size_t shifts = 2 * bank.shifts + 1;
    size_t reach = 0;
    for (const SearchTerm* term = bank.terms; term < bank.terms + bank.term_count; ++term)
        reach = std::max(reach, size_t(term->window));
    cf32 turns[search_delays];
    fill_phasors(1.0 / search_delays, 1, search_delays, turns);
    std::fill_n(hits, probes, SearchHit{});

    thread_local std::vector<float> memory;
    auto* const correlations =
        reinterpret_cast<Correlation*>(vectors_in(memory, bank.patterns * shifts * (lags + 1)));
    RecentWindows recent(bank.patterns * shifts, reach);
    for (size_t first = 0, judged = 0; judged < probes; first += lanes) {
        if (first < windows) {
            const cf32* starts[lanes];
            float lane_cycles[lanes];
            for (size_t i = 0; i < lanes; ++i) {
                const size_t window = std::min(first + i, windows - 1);
                starts[i] = samples + antennas * positions[window];
                lane_cycles[i] = cycles[window];
            }
            const int64_t reached = positions[std::min(first + lanes, windows) - 1];
            const int64_t next = positions[std::min(first + 2 * lanes, windows) - 1];
            const size_t coming = bank.group_step == 1 && next > reached ? next - reached : 0;
            spectra.open(starts, antennas, lane_cycles,
                         samples + antennas * (reached + bank.length), coming);
            correlator.correlate(correlations);
            for (size_t c = 0; c < bank.patterns * shifts; ++c)
                recent.write(c, first, correlations[c], bank.shapes + c / shifts * 2);
        }
        if (first >= recent.lead()) {
            judge(recent, bank, turns, judged, std::min(lanes, probes - judged), hits);
            judged += lanes;
        }
    }
}

} // namespace

void score_windows(const cf32* samples, size_t antennas, const int64_t* positions,
                   const float* cycles, size_t windows, const SearchBank& bank, size_t probes,
                   SearchHit* hits)
{
    WindowSpectra spectra(bank.length, bank.stride);
    const auto score = [&](auto correlator) {
        score_by(correlator, spectra, samples, antennas, positions, cycles, windows, bank, probes,
                 hits);
    };
    if (bank.symbols)
        score(StrippedSpectra(spectra, bank));
    else
        score(CarrierProducts(spectra, bank, antennas));
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(score_windows);

void score_training(const cf32* samples, size_t antennas, const int64_t* positions,
                    const float* cycles, size_t windows, const SearchBank& bank, size_t probes,
                    SearchHit* hits)
{
    HWY_DYNAMIC_DISPATCH(score_windows)
    (samples, antennas, positions, cycles, windows, bank, probes, hits);
}

} // namespace gr::arraysync
#endif
