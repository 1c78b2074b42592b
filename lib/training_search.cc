#include <gnuradio/arraysync/training_search.h>

#include "prefetch.h"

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

// Carriers whose products are made and used together, which keeps them in the first-level cache.
constexpr size_t tile = 16;

/// Two of Newton's steps are quicker than a root and a division, from any processor's first guess.
HWY_INLINE Vec inverse_root(Vec x)
{
    const Vec half = hn::Mul(x, hn::Set(floats, 0.5f));
    Vec y = hn::ApproximateReciprocalSqrt(x);
    for (int step = 0; step < 2; ++step)
        y = hn::Mul(y, hn::NegMulAdd(hn::Mul(half, y), y, hn::Set(floats, 1.5f)));
    return y;
}

struct Product {
    CVec value;
    Vec power;
};

/// The products of nearby carriers, summed over antennas, for one window in each lane.
class CarrierProducts
{
  public:
    CarrierProducts(size_t length, size_t stride)
        : length_(length), stride_(stride), pitch_(length + lags * stride + 1), fft_(length)
    {
        thread_local std::vector<float> memory;
        const size_t for_tile = (tile + 1) * lags * sizeof(Product) / sizeof(CVec);
        spectra_ = vectors_in(memory, (group + 1) * pitch_ + (lags + 2) * length + for_tile);
        powers_ = spectra_ + group * pitch_;
        phasors_ = powers_ + pitch_;
        spare_ = phasors_ + length;
        earlier_ = spare_ + length;
        tile_ = reinterpret_cast<Product*>(earlier_ + lags * length);
    }

    /// `windows` point at each lane's first sample. `ahead` has the samples for the next call.
    void measure(const cf32* const* windows, size_t antennas, size_t group_step,
                 const float* cycles, Prefetcher ahead)
    {
        ahead_ = ahead;
        if (!std::equal(cycles, cycles + lanes, cycles_)) {
            std::copy_n(cycles, lanes, cycles_);
            fill_lane_phasors(cycles, length_, phasors_);
        }
        for (size_t first = 0;; first += group * group_step) {
            count_ = std::min(group, antennas - first);
            resumes_ = first > 0;
            gather(windows, antennas, first);
            for (size_t m = 0; m < count_; ++m)
                transform(spectra_ + m * pitch_, first + m == 0);
            if (first + group * group_step >= antennas)
                return whiten();
            for (size_t k = 0; k < length_; ++k)
                multiply(k, earlier_ + k * lags);
        }
    }

    /// Calls `use(products, first, count)` with rows of `lags` products, for `count` carriers a
    /// stride apart, until all have had their turn.
    ///
    /// Gives the skewness of any test, as a share of what it is on one antenna: 1/√M for M
    /// independent ones. It comes from triangles of carriers, around which the signal's phases
    /// cancel.
    template <typename Use>
    Vec for_each_tile(Use use)
    {
        const bool alone = count_ == 1 && !resumes_;
        CVec triangles = zeros();
        Vec power = hn::Set(floats, 1e-12f);
        for (size_t residue = 0; residue < stride_; ++residue)
            for (size_t first = residue; first < length_; first += tile * stride_) {
                const size_t count = std::min(tile, (length_ - first + stride_ - 1) / stride_);
                for (size_t i = 0; i < count + !alone; ++i)
                    finish(wrap(first + i * stride_), tile_ + i * lags);
                for (const Product* row = tile_; !alone && row < tile_ + count * lags;
                     row += lags) {
                    CVec sum = zeros();
                    for (size_t l = 0; l < 3; ++l)
                        sum = conj_mul_add(row[lags + l].value, row[l + 1].value, sum);
                    triangles.re = hn::MulAdd(row[0].value.re, sum.re, triangles.re);
                    triangles.im = hn::MulAdd(row[0].value.im, sum.im, triangles.im);
                    power =
                        hn::Add(power, hn::Add(hn::Add(row[1].power, row[2].power), row[3].power));
                }
                use(tile_, first, count);
            }
        const Vec one = hn::Set(floats, 1);
        const Vec size = hn::Sqrt(hn::Mul(power, hn::Set(floats, 1.f / float(3 * length_))));
        return alone ? one
                     : hn::Min(hn::Div(hn::Add(triangles.re, triangles.im), hn::Mul(power, size)),
                               one);
    }

  private:
    size_t wrap(size_t k) const { return k < length_ ? k : k - length_; }

    void gather(const cf32* const* windows, size_t antennas, size_t first)
    {
        // A small array's window is one run of samples. Otherwise each snapshot's group is one.
        const size_t run = count_ == antennas ? length_ * antennas : count_;
        for (size_t n = 0, m = 0; n < length_;)
            for_each_column(windows, n * antennas + first, run, [&](CVec column) {
                spectra_[m * pitch_ + n] = column;
                if (++m == count_)
                    m = 0, ++n;
            });
    }

    void transform(CVec* row, bool is_first)
    {
        CVec mean = zeros();
        for (size_t n = 0; n < length_; ++n)
            mean = add(mean, row[n]);
        mean = mul(mean, hn::Set(floats, 1.f / float(length_)));
        Vec size = hn::Zero(floats);
        for (size_t n = 0; n < length_; ++n) {
            if (n % 4 == 0)
                ahead_.step();
            row[n] = mul(sub(row[n], mean), phasors_[n]);
            size = hn::Add(size, size_of(row[n]));
        }
        const auto usable =
            hn::And(hn::Gt(size, hn::Set(floats, 1e-36f)), hn::Lt(size, hn::Set(floats, 1e38f)));
        const Vec gain = hn::Div(hn::Set(floats, 1), size);
        const CVec* spectrum = fft_(row, spare_);
        for (size_t k = 0; k < length_; ++k) {
            row[k] = keep_if(usable, mul(spectrum[k], gain));
            powers_[k].re = power_add(row[k], is_first ? hn::Zero(floats) : powers_[k].re);
        }
        repeat_start(row);
    }

    void repeat_start(CVec* row) const
    {
        for (size_t k = 0; k < lags * stride_; ++k)
            row[length_ + k] = row[k];
    }

    /// Brings each carrier to unit power: the spectra if they are all at hand, else the products.
    void whiten()
    {
        for (size_t k = 0; k < length_; ++k) {
            const Vec gain = inverse_root(hn::Max(powers_[k].re, hn::Set(floats, 1e-15f)));
            powers_[k].re = gain;
            for (size_t m = 0; !resumes_ && m < count_; ++m)
                spectra_[m * pitch_ + k] = mul(spectra_[m * pitch_ + k], gain);
        }
        if (resumes_)
            return repeat_start(powers_);
        for (size_t m = 0; m < count_; ++m)
            repeat_start(spectra_ + m * pitch_);
    }

    /// Carrier k's products, of the antennas at hand and the earlier ones.
    HWY_INLINE void multiply(size_t k, CVec* out)
    {
        CVec sums[lags];
        for (size_t l = 0; l < lags; ++l)
            sums[l] = resumes_ ? earlier_[k * lags + l] : zeros();
        const CVec* y = spectra_ + k;
        size_t left = count_;
        Prefetcher ahead = ahead_;
        do {
            for (size_t l = 0; l < lags; ++l)
                sums[l] = conj_mul_add(y[0], y[(l + 1) * stride_], sums[l]);
            y += pitch_;
            ahead.step();
        } while (--left);
        ahead_ = ahead;
        for (size_t l = 0; l < lags; ++l)
            out[l] = sums[l];
    }

    HWY_INLINE void finish(size_t k, Product* out)
    {
        CVec sums[lags];
        multiply(k, sums);
        if (resumes_)
            for (size_t l = 0; l < lags; ++l)
                sums[l] = mul(sums[l], hn::Mul(powers_[k].re, powers_[k + (l + 1) * stride_].re));
        for (size_t l = 0; l < lags; ++l)
            out[l] = {sums[l], power_add(sums[l], hn::Zero(floats))};
    }

    size_t length_, stride_, pitch_;
    size_t count_ = 0;     // antennas in `spectra_`
    bool resumes_ = false; // whether `earlier_` holds the products of others
    LaneFft fft_;
    Prefetcher ahead_{nullptr, 0};
    float cycles_[lanes] = {NAN}; // those of the phasors
    CVec *spectra_, *powers_, *phasors_, *spare_, *earlier_;
    Product* tile_;
};

/// One pattern's correlation with the windows in the lanes.
struct Correlation {
    CVec sums[lags];
    Vec power;

    /// Adds a tile of products. Its first carrier meets row `k` of the `pattern`, and `squares` are
    /// the pattern's squared magnitudes.
    void add_tile(const Product* products, size_t count, const cf32* pattern, const float* squares,
                  size_t k, const SearchBank& bank)
    {
        constexpr size_t part = 4; // as many sums as sixteen registers hold
        for (size_t first = 0; first < lags; first += part) {
            CVec own[part];
            Vec powers[part];
            for (size_t l = 0; l < part; ++l)
                own[l] = sums[first + l], powers[l] = hn::Zero(floats);
            for (size_t i = 0, row = k; i < count; ++i, row += bank.stride) {
                row -= row < bank.length ? 0 : bank.length;
                for (size_t l = 0, at = row * lags + first; l < part; ++l, ++at) {
                    const Product& product = products[i * lags + first + l];
                    own[l] = mul_add(splat(pattern[at]), product.value, own[l]);
                    powers[l] = hn::MulAdd(hn::Set(floats, squares[at]), product.power, powers[l]);
                }
            }
            for (size_t l = 0; l < part; ++l)
                sums[first + l] = own[l], power = hn::Add(power, powers[l]);
        }
    }

    /// Writes `rows` vectors, `pitch` floats apart.
    void write(Vec skewness, float limit, float* out, size_t pitch) const
    {
        for (size_t l = 0; l < lags; ++l) {
            hn::StoreU(sums[l].re, floats, out + 2 * l * pitch);
            hn::StoreU(sums[l].im, floats, out + (2 * l + 1) * pitch);
        }
        const Vec variance = hn::Mul(power, hn::Set(floats, 0.5f)), spread = hn::Sqrt(variance);
        hn::StoreU(variance, floats, out + variance_row * pitch);
        hn::StoreU(hn::Mul(skewness, hn::Mul(variance, spread)), floats, out + third_row * pitch);
        hn::StoreU(hn::Mul(spread, hn::Set(floats, limit)), floats, out + limit_row * pitch);
    }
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

    const size_t size = bank.length * lags;
    thread_local std::vector<float> squares, memory;
    squares.resize(bank.patterns * size);
    std::transform(bank.products, bank.products + squares.size(), squares.begin(),
                   [](cf32 w) { return w.real() * w.real() + w.imag() * w.imag(); });
    auto* const correlations =
        reinterpret_cast<Correlation*>(vectors_in(memory, bank.patterns * shifts * (lags + 1)));

    CarrierProducts products(bank.length, bank.stride);
    for (size_t first = 0; first < windows; first += lanes) {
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
        products.measure(starts, antennas, bank.group_step, lane_cycles,
                         {samples + antennas * (reached + bank.length), antennas * coming});
        std::fill_n(correlations, bank.patterns * shifts, Correlation{});
        const Vec share = products.for_each_tile([&](const Product* made, size_t k, size_t count) {
            for (size_t p = 0; p < bank.patterns; ++p)
                for (size_t s = 0; s < shifts; ++s)
                    correlations[p * shifts + s].add_tile(
                        made, count, bank.products + p * size, &squares[p * size],
                        (k + 2 * bank.length + bank.shifts - s) % bank.length, bank);
        });
        for (size_t p = 0; p < bank.patterns; ++p)
            for (size_t s = 0; s < shifts; ++s)
                correlations[p * shifts + s].write(
                    hn::Mul(share, hn::Set(floats, bank.shapes[2 * p])), bank.shapes[2 * p + 1],
                    entry(p, s) + first, pitch);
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
