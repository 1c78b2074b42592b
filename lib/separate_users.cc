#include <gnuradio/arraysync/separate_users.h>

#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "separate_users.cc"
#include <hwy/foreach_target.h>

#include "lane_fft.h"
#include "lane_windows.h"

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

namespace
{

constexpr int most_iterations = 200;
constexpr size_t most_prefetched = 1 << 14;
constexpr float error_over_noise = 0.03f;

/// How user q's symbol x appears in user k's matched filter, with the taps at delays from 0.
///
/// In time it is Σ gram[l, j]·turn[(i + l) mod N]·x[i + l - j], where `turn` runs at the difference
/// of the offsets. That is a cyclic filter followed by `turn`, except in the last taps - 1 samples,
/// where the turn wraps. Each of those gets a short filter of its own on top.
struct Leak {
    size_t from, to;
    std::vector<cf32> filter, turn, edges;
};

/// The matrix of the normal equations, applied to one symbol in each lane.
class Coupling
{
  public:
    /// `memory` is room for (users + 2)·fft_len + 3·taps vectors.
    Coupling(UplinkShape shape, const UplinkChannel& channel, const float* gain, CVec* memory)
        : users_(shape.users), n_(shape.fft_len), taps_(shape.taps), gain_(gain), fft_(n_),
          work_(memory), spare_(work_ + n_), leaked_(spare_ + n_), ends_(leaked_ + users_ * n_)
    {
        for (size_t q = 0; q < users_; ++q)
            for (size_t k = 0; k < users_; ++k)
                if (k != q)
                    leaks_.push_back(leak(channel, q, k));
    }

    void apply(const CVec* x, CVec* out) const
    {
        std::fill_n(leaked_, users_ * n_, zeros());
        for (size_t i = 0; i < leaks_.size(); ++i) {
            const CVec* source = x + leaks_[i].from * n_;
            if (i % (users_ - 1) == 0)
                keep_ends(source);
            add_leak(leaks_[i], source, leaked_ + leaks_[i].to * n_);
        }
        for (size_t first = 0; first < users_ * n_; first += n_) {
            const CVec* spectrum = fft_(leaked_ + first, spare_);
            for (size_t c = 0, i = first; c < n_; ++c, ++i)
                out[i] = gain_[i] > 0 ? add(spectrum[c], mul(x[i], hn::Set(floats, gain_[i] + 1)))
                                      : zeros();
        }
    }

  private:
    Leak leak(const UplinkChannel& channel, size_t from, size_t to) const
    {
        const size_t span = 2 * taps_ - 1;
        const double offset = channel.cfo[from] - channel.cfo[to];
        Leak made{from, to, std::vector<cf32>(n_), std::vector<cf32>(n_),
                  std::vector<cf32>((taps_ - 1) * span)};
        fill_phasors(offset / double(n_), 1 / double(n_), n_, made.turn.data());
        const cf32 wrap(std::cos(2 * M_PI * offset) - 1, -std::sin(2 * M_PI * offset));
        // Sample N - l wraps for taps l and later, so the filters are running sums.
        std::vector<cf32> sum(span);
        for (size_t l = taps_; l-- > 0;) {
            const cf32* row = channel.tap_gram + ((to * taps_ + l) * users_ + from) * taps_;
            for (size_t j = 0; j < taps_; ++j)
                sum[taps_ - 1 + l - j] += row[j] * made.turn[l] * float(n_);
            for (size_t d = 0; l > 0 && d < span; ++d)
                made.edges[(l - 1) * span + d] = sum[d] * wrap * made.turn[n_ - l];
        }
        std::fill_n(work_, n_, zeros());
        for (size_t d = 0; d < span; ++d) {
            CVec& tap = work_[(n_ + taps_ - 1 - d) % n_];
            tap = add(tap, splat(sum[d]));
        }
        const CVec* spectrum = fft_(work_, spare_);
        for (size_t c = 0; c < n_; ++c)
            made.filter[c] = {hn::GetLane(spectrum[c].re), hn::GetLane(spectrum[c].im)};
        return made;
    }

    /// The samples that the edge filters reach: from 2·(taps - 1) before the symbol's end, on.
    void keep_ends(const CVec* source) const
    {
        std::copy_n(source, n_, work_);
        const CVec* backwards = fft_(work_, spare_);
        for (size_t i = 0; i < 3 * (taps_ - 1); ++i)
            ends_[i] = backwards[(n_ + 2 * (taps_ - 1) - i) % n_];
    }

    void add_leak(const Leak& leak, const CVec* source, CVec* sum) const
    {
        for (size_t c = 0; c < n_; ++c)
            work_[c] = mul(source[c], splat(leak.filter[c]));
        const CVec* backwards = fft_(work_, spare_);
        for (size_t i = 0; i < n_; ++i)
            sum[i] = mul_add(backwards[i ? n_ - i : 0], splat(leak.turn[i]), sum[i]);
        const size_t span = 2 * taps_ - 1;
        for (size_t l = 1; l < taps_; ++l) {
            const cf32* edge = &leak.edges[(l - 1) * span];
            const CVec* samples = ends_ + taps_ - 1 - l;
            CVec even = sum[n_ - l], odd = zeros(); // two sums, to hide the latency
            size_t d = l;
            for (; d + 1 < span; d += 2) {
                even = mul_add(samples[d], splat(edge[d]), even);
                odd = mul_add(samples[d + 1], splat(edge[d + 1]), odd);
            }
            sum[n_ - l] = add(even, d < span ? mul_add(samples[d], splat(edge[d]), odd) : odd);
        }
    }

    size_t users_, n_, taps_;
    const float* gain_;
    LaneFft fft_;
    CVec *work_, *spare_, *leaked_, *ends_;
    std::vector<Leak> leaks_;
};

/// Each carrier's gain, and its LMMSE error as if the offsets were equal. Their difference only
/// moves interference between neighbouring carriers. `memory` is room for 2·fft_len vectors.
void carrier_quality(UplinkShape shape, const UplinkChannel& channel, CVec* memory, float* gain,
                     float* error)
{
    const size_t users = shape.users, n = shape.fft_len, taps = shape.taps, pairs = users * users;
    // The carriers' Gram matrices are the transforms of the sums along the tap Gram's diagonals.
    const size_t row = pairs + lanes;
    std::vector<cf32> grams(n * row);
    for (size_t pair = 0; pair < pairs; ++pair)
        for (size_t l = 0; l < taps; ++l) {
            const cf32* products =
                channel.tap_gram + ((pair / users * taps + l) * users + pair % users) * taps;
            for (size_t j = 0; j < taps; ++j)
                grams[(j < l ? n + j - l : j - l) * row + pair] += products[j];
        }
    const LaneFft fft(n);
    for (size_t first = 0; first < pairs; first += lanes) {
        for (size_t i = 0; i < n; ++i)
            memory[i] = load(&grams[i * row + first]);
        const CVec* spectrum = fft(memory, memory + n);
        for (size_t c = 0; c < n; ++c)
            store(spectrum[c], &grams[c * row + first]);
    }
    std::vector<std::complex<double>> a(pairs);
    for (size_t c = 0; c < n; ++c) {
        for (size_t k = 0; k < users; ++k) {
            for (size_t q = 0; q < users; ++q) {
                const bool both = channel.used[k * n + c] && channel.used[q * n + c];
                a[k * users + q] = both ? grams[c * row + k * users + q] : cf32();
            }
            gain[k * n + c] = float(a[k * users + k].real());
            a[k * users + k] += 1;
        }
        for (size_t p = 0; p < users; ++p) { // Gauss-Jordan; no true pivot is below 1
            const double scale = 1 / std::max(a[p * users + p].real(), 1.0);
            a[p * users + p] = 1;
            for (size_t q = 0; q < users; ++q)
                a[p * users + q] *= scale;
            for (size_t k = 0; k < users; ++k) {
                if (k == p)
                    continue;
                const auto factor = std::exchange(a[k * users + p], 0);
                for (size_t q = 0; q < users; ++q)
                    a[k * users + q] -= factor * a[p * users + q];
            }
        }
        for (size_t k = 0; k < users; ++k)
            error[k * n + c] = std::min(float(a[k * users + k].real()), 0.999f);
    }
}

/// Conjugate gradients with a diagonal preconditioner. `memory` begins with the right-hand side
/// and has room for four such vectors; the solution is returned inside it.
CVec* solve(const Coupling& coupling, const float* gain, const float* error, size_t size,
            CVec* memory)
{
    CVec *residual = memory, *x = residual + size, *step = x + size, *image = step + size;
    std::fill_n(x, 2 * size, zeros());
    std::vector<float> inverse(size);
    float amplification = 1; // of the residual into the error, where the users are most alike
    for (size_t i = 0; i < size; ++i) {
        inverse[i] = gain[i] > 0 ? 1 / (gain[i] + 1) : 0;
        amplification = std::max(amplification, error[i] * (gain[i] + 1));
    }
    const Vec goal = hn::Set(floats, error_over_noise * float(size) / amplification),
              one = hn::Set(floats, 1);
    Vec last = one;
    auto unfinished = hn::FirstN(floats, lanes);
    for (int iteration = 0; iteration < most_iterations; ++iteration) {
        Vec energy = hn::Zero(floats), curvature = energy;
        for (size_t i = 0; i < size; ++i)
            energy = hn::MulAdd(power_add(residual[i], hn::Zero(floats)),
                                hn::Set(floats, inverse[i]), energy);
        // The last step is a plain one, which needs no product. Expect it to gain as much again.
        const Vec expected = hn::Mul(energy, hn::Min(hn::Div(energy, last), one));
        unfinished = hn::And(unfinished, hn::Gt(expected, iteration ? goal : hn::Zero(floats)));
        if (hn::AllFalse(floats, unfinished))
            break;
        const Vec keep = hn::IfThenElseZero(unfinished, hn::Div(energy, last));
        last = energy;
        for (size_t i = 0; i < size; ++i)
            step[i] = add(mul(residual[i], hn::Set(floats, inverse[i])), mul(step[i], keep));
        coupling.apply(step, image);
        for (size_t i = 0; i < size; ++i)
            curvature = hn::Add(curvature, conj_mul_add(step[i], image[i], zeros()).re);
        const Vec length = hn::IfThenElseZero(unfinished, hn::Div(energy, curvature));
        for (size_t i = 0; i < size; ++i) {
            x[i] = add(x[i], mul(step[i], length));
            residual[i] = sub(residual[i], mul(image[i], length));
        }
    }
    for (size_t i = 0; i < size; ++i)
        x[i] = add(x[i], mul(residual[i], hn::Set(floats, inverse[i])));
    return x;
}

} // namespace

// Symbols lie along the lanes.
void separate(UplinkShape shape, const UplinkChannel& channel, cf32* symbols, float* sinr)
{
    const size_t n = shape.fft_len, size = shape.users * n;
    thread_local std::vector<float> memory;
    CVec* const vectors = vectors_in(memory, 5 * size + 2 * n + 3 * shape.taps);
    // The symbols arrive while the matrices are made.
    for (size_t i = 0; i < std::min(size * shape.symbols, most_prefetched); i += 8)
        __builtin_prefetch(symbols + i, 0, 2);
    std::vector<float> gain(size), error(size);
    carrier_quality(shape, channel, vectors, gain.data(), error.data());
    const Coupling coupling(shape, channel, gain.data(), vectors + 4 * size);
    std::vector<cf32> delay(n), unbias(size);
    // This moves the first tap's delay from the channel into the symbols.
    fill_phasors(-shape.first_delay / double(n), 1, n, delay.data());
    for (size_t k = 0, i = 0; k < shape.users; ++k)
        for (size_t c = 0; c < n; ++c, ++i) {
            sinr[i] = gain[i] > 0 ? 1 / error[i] - 1 : 0;
            unbias[i] = std::conj(delay[c]) / (1 - error[i]);
        }
    for (size_t first = 0; first < shape.symbols; first += lanes) {
        const size_t count = std::min(lanes, shape.symbols - first);
        for (size_t k = 0; k < shape.users; ++k) {
            const cf32* rows[lanes]; // Spare lanes repeat the last symbol.
            for (size_t s = 0; s < lanes; ++s)
                rows[s] = symbols + (k * shape.symbols + first + std::min(s, count - 1)) * n;
            size_t c = 0;
            for_each_column(rows, 0, n, [&](CVec column) {
                vectors[k * n + c] = mul(column, splat(delay[c]));
                ++c;
            });
        }
        const CVec* x = solve(coupling, gain.data(), error.data(), size, vectors);
        for (size_t k = 0; k < shape.users; ++k) {
            float phases[lanes] = {};
            std::copy_n(channel.phases + k * shape.symbols + first, count, phases);
            const Vec angle = hn::Neg(hn::LoadU(floats, phases));
            const CVec turn{hn::Cos(floats, angle), hn::Sin(floats, angle)};
            store_columns(symbols + (k * shape.symbols + first) * n, count, n, [&](size_t c) {
                return mul(mul(x[k * n + c], turn), splat(unbias[k * n + c]));
            });
        }
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(separate);

void separate_users(UplinkShape shape, const UplinkChannel& channel, cf32* symbols, float* sinr)
{
    HWY_DYNAMIC_DISPATCH(separate)(shape, channel, symbols, sinr);
}

} // namespace gr::arraysync
#endif
