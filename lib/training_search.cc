#include <gnuradio/arraysync/training_search.h>

#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "training_search.cc"
#include <hwy/foreach_target.h>

#include "lane_fft.h"
#include "lane_windows.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

// Each lane holds a window, so that one antenna fills the vectors as well as many do.
constexpr size_t lags = search_lags;
// The antennas of one cache line are transformed together.
constexpr size_t group = search_group;
// What a window gives for each pattern and shift: a complex sum a lag, and of the real total its
// variance, third cumulant and largest possible value.
enum : size_t { variance_row = 2 * lags, third_row, limit_row, rows };

/// The products of nearby carriers, summed over antennas, for one window in each lane.
class CarrierProducts
{
  public:
    CarrierProducts(size_t length, size_t stride)
        : length_(length), stride_(stride), pitch_(length + lags * stride + 1), fft_(length)
    {
        thread_local std::vector<float> memory;
        spectra_ = vectors_in(memory, (group + 1) * pitch_ + (lags + 2) * length);
        powers_ = spectra_ + group * pitch_;
        phasors_ = powers_ + pitch_;
        spare_ = phasors_ + length;
        products_ = spare_ + length;
    }

    /// `windows` point at each lane's first sample.
    void measure(const cf32* const* windows, size_t antennas, size_t group_step,
                 const float* cycles)
    {
        if (!std::equal(cycles, cycles + lanes, cycles_)) {
            std::copy_n(cycles, lanes, cycles_);
            fill_lane_phasors(cycles, length_, phasors_);
        }
        std::fill_n(powers_, length_, zeros());
        for (size_t first = 0; first < antennas; first += group * group_step) {
            const size_t count = std::min(group, antennas - first);
            for (size_t n = 0; n < length_; ++n)
                for (size_t m = 0; m < count; ++m)
                    stage(windows, n * antennas + first + m, spectra_ + m * pitch_ + n);
            for (size_t m = 0; m < count; ++m)
                transform(spectra_ + m * pitch_);
            const bool last = first + group * group_step >= antennas;
            if (last)
                invert_powers();
            accumulate(count, first > 0, last);
        }
    }

    /// The skewness of any test, as a share of what it is on one antenna: 1/√M for M independent
    /// ones. It comes from triangles of carriers, around which all phases of the signal cancel.
    Vec skewness_share() const
    {
        Vec triangles = hn::Zero(floats), power = hn::Set(floats, 1e-12f);
        for (size_t k = 0; k < length_; ++k) {
            const CVec *from = products_ + k * lags, *next = products_ + wrap(k + stride_) * lags;
            for (size_t l = 0; l < 3; ++l) {
                const CVec path = mul(from[0], next[l]);
                triangles = hn::MulAdd(path.re, from[l + 1].re, triangles);
                triangles = hn::MulAdd(path.im, from[l + 1].im, triangles);
                power = power_add(from[l + 1], power);
            }
        }
        const Vec size = hn::Sqrt(hn::Mul(power, hn::Set(floats, 1.f / float(3 * length_))));
        return hn::Min(hn::Div(triangles, hn::Mul(power, size)), hn::Set(floats, 1));
    }

    /// Writes `rows` vectors, `pitch` floats apart.
    void correlate(const cf32* pattern, size_t shift, Vec skewness, float limit, float* out,
                   size_t pitch) const
    {
        Vec variance = hn::Zero(floats);
        constexpr size_t part = 4; // as many sums as sixteen registers hold
        for (size_t first = 0; first < lags; first += part) {
            CVec sums[part] = {zeros(), zeros(), zeros(), zeros()};
            for (size_t k = 0; k < length_; ++k) {
                const CVec* products = products_ + wrap(k + shift) * lags + first;
                Vec power = hn::Zero(floats);
                for (size_t l = 0; l < part; ++l) {
                    const CVec term = mul(splat(pattern[k * lags + first + l]), products[l]);
                    sums[l] = add(sums[l], term);
                    power = power_add(term, power);
                }
                variance = hn::Add(variance, power);
            }
            for (size_t l = 0; l < part; ++l) {
                hn::StoreU(sums[l].re, floats, out + 2 * (first + l) * pitch);
                hn::StoreU(sums[l].im, floats, out + (2 * (first + l) + 1) * pitch);
            }
        }
        variance = hn::Mul(variance, hn::Set(floats, 0.5f));
        hn::StoreU(variance, floats, out + variance_row * pitch);
        const Vec spread = hn::Sqrt(variance);
        hn::StoreU(hn::Mul(skewness, hn::Mul(variance, spread)), floats, out + third_row * pitch);
        hn::StoreU(hn::Mul(spread, hn::Set(floats, limit)), floats, out + limit_row * pitch);
    }

  private:
    size_t wrap(size_t k) const { return k < length_ ? k : k - length_; }

    void transform(CVec* row)
    {
        CVec mean = zeros();
        for (size_t n = 0; n < length_; ++n)
            mean = add(mean, row[n] = staged(row + n));
        mean = mul(mean, hn::Set(floats, 1.f / float(length_)));
        Vec size = hn::Zero(floats);
        for (size_t n = 0; n < length_; ++n) {
            row[n] = mul(sub(row[n], mean), phasors_[n]);
            size = hn::Add(size, size_of(row[n]));
        }
        const auto usable =
            hn::And(hn::Gt(size, hn::Set(floats, 1e-36f)), hn::Lt(size, hn::Set(floats, 1e38f)));
        const Vec gain = hn::Div(hn::Set(floats, 1), size);
        const CVec* spectrum = fft_(row, spare_);
        for (size_t k = 0; k < length_; ++k) {
            row[k] = keep_if(usable, mul(spectrum[k], gain));
            powers_[k].re = power_add(row[k], powers_[k].re);
        }
        for (size_t k = 0; k < lags * stride_; ++k)
            row[length_ + k] = row[k];
    }

    void accumulate(size_t count, bool resume, bool whiten)
    {
        for (size_t k = 0; k < length_; ++k) {
            CVec sums[lags];
            for (size_t l = 0; l < lags; ++l)
                sums[l] = resume ? products_[k * lags + l] : zeros();
            for (const CVec* y = spectra_ + k; y < spectra_ + count * pitch_; y += pitch_)
                for (size_t l = 0; l < lags; ++l)
                    sums[l] = conj_mul_add(y[0], y[(l + 1) * stride_], sums[l]);
            for (size_t l = 0; l < lags; ++l) {
                if (whiten)
                    sums[l] =
                        mul(sums[l], hn::Mul(powers_[k].re, powers_[k + (l + 1) * stride_].re));
                products_[k * lags + l] = sums[l];
            }
        }
    }

    void invert_powers()
    {
        const Vec least = hn::Set(floats, 1e-15f), one = hn::Set(floats, 1);
        for (size_t k = 0; k < length_; ++k)
            powers_[k].re = hn::Div(one, hn::Sqrt(hn::Max(powers_[k].re, least)));
        for (size_t k = 0; k < lags * stride_; ++k)
            powers_[length_ + k] = powers_[k];
    }

    size_t length_, stride_, pitch_;
    LaneFft fft_;
    float cycles_[lanes] = {NAN}; // those of the phasors
    CVec *spectra_, *powers_, *phasors_, *spare_, *products_;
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

/// Finds the best delay for a test's summed `rows`, and keeps it where it beats `hits`.
void judge(const Vec* sums, const cf32* turns, int32_t shift, size_t count, SearchHit* hits)
{
    Vec best = hn::Zero(floats), best_delay = best;
    for (size_t delay = 0; delay < search_delays; ++delay) {
        Vec value = hn::Zero(floats);
        for (size_t l = 0; l < lags; ++l) {
            const CVec turn = splat(turns[(l + 1) * delay % search_delays]);
            value =
                hn::NegMulAdd(sums[2 * l + 1], turn.im, hn::MulAdd(sums[2 * l], turn.re, value));
        }
        best_delay = hn::IfThenElse(hn::Gt(value, best), hn::Set(floats, float(delay)), best_delay);
        best = hn::Max(best, value);
    }
    const Vec variance = hn::Max(sums[variance_row], hn::Set(floats, 1e-9f));
    const Vec spread = hn::Sqrt(variance);
    float deviations[lanes], skewness[lanes], limits[lanes], delays[lanes];
    hn::StoreU(hn::Div(best, spread), floats, deviations);
    hn::StoreU(hn::Div(sums[third_row], hn::Mul(variance, spread)), floats, skewness);
    hn::StoreU(hn::Div(sums[limit_row], spread), floats, limits);
    hn::StoreU(best_delay, floats, delays);
    for (size_t i = 0; i < count; ++i) {
        if (!(deviations[i] > 2.5f))
            continue;
        const float score = tail_exponent(deviations[i], skewness[i], limits[i]);
        const int32_t delay = int32_t(delays[i]), all = search_delays;
        if (score > hits[i].score)
            hits[i] = {score, 2 * delay < all ? delay : delay - all, shift};
    }
}

} // namespace

void score_windows(const cf32* samples, size_t antennas, const int64_t* positions,
                   const float* cycles, size_t windows, const SearchBank& bank, size_t probes,
                   SearchHit* hits)
{
    const size_t shifts = 2 * bank.shifts + 1, pitch = (windows / lanes + 2) * lanes;
    thread_local std::vector<float> table;
    table.resize(std::max(table.size(), bank.patterns * shifts * rows * pitch));
    const auto entry = [&](size_t pattern, size_t shift) {
        return table.data() + (pattern * shifts + shift) * rows * pitch;
    };

    CarrierProducts products(bank.length, bank.stride);
    for (size_t first = 0; first < windows; first += lanes) {
        const cf32* starts[lanes];
        float lane_cycles[lanes];
        for (size_t i = 0; i < lanes; ++i) {
            const size_t window = std::min(first + i, windows - 1);
            starts[i] = samples + antennas * positions[window];
            lane_cycles[i] = cycles[window];
        }
        products.measure(starts, antennas, bank.group_step, lane_cycles);
        const Vec share = products.skewness_share();
        for (size_t p = 0; p < bank.patterns; ++p)
            for (size_t s = 0; s < shifts; ++s)
                products.correlate(bank.products + p * bank.length * lags,
                                   (s + bank.length - bank.shifts) % bank.length,
                                   hn::Mul(share, hn::Set(floats, bank.shapes[2 * p])),
                                   bank.shapes[2 * p + 1], entry(p, s) + first, pitch);
    }

    cf32 turns[search_delays];
    fill_phasors(1.0 / search_delays, 1, search_delays, turns);
    std::fill_n(hits, probes, SearchHit{});
    const SearchTerm* const end = bank.terms + bank.term_count;
    for (size_t first = 0; first < probes; first += lanes)
        for (size_t s = 0; s < shifts; ++s)
            for (const SearchTerm* term = bank.terms; term < end;) {
                Vec sums[rows];
                std::fill_n(sums, rows, hn::Zero(floats));
                for (const int32_t test = term->test; term < end && term->test == test; ++term) {
                    const float* from = entry(term->pattern, s) + first + term->window;
                    for (size_t row = 0; row < rows; ++row)
                        sums[row] = hn::Add(sums[row], hn::LoadU(floats, from + row * pitch));
                }
                judge(sums, turns, int32_t(s) - int32_t(bank.shifts),
                      std::min(lanes, probes - first), hits + first);
            }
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
