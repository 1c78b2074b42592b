// How uplink users with different offsets leak into each other's matched filters. Include it after
// <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_USER_COUPLING_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_USER_COUPLING_H
#undef ARRAYSYNC_USER_COUPLING_H
#else
#define ARRAYSYNC_USER_COUPLING_H
#endif

#include "simd/buffer.h"
#include "simd/lane_fft.h"
#include "simd/lane_windows.h"

#include <gnuradio/arraysync/row_fft.h>
#include <gnuradio/arraysync/separate_users.h>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// How each user's symbol x appears in each user's matched filter, with the taps at delays from 0.
///
/// In time it is Σ gram[l, j]·turn[(i + l) mod N]·x[i + l - j], where `turn` runs at the difference
/// of the offsets. That is a cyclic filter followed by `turn`, except in the last taps - 1 samples,
/// where the turn wraps. Each of those gets a short filter of its own on top.
class Coupling
{
  public:
    /// `tables` is overwritten, and must outlive this.
    Coupling(UplinkShape shape, const UplinkChannel& channel, Buffer& tables)
        : users_(shape.users), n_(shape.fft_len), taps_(shape.taps), span_(2 * taps_ - 1),
          edge_row_(span_ + lanes),
          edge_size_((taps_ + together - 2) / together * together * edge_row_),
          gram_end_(channel.tap_gram + users_ * taps_ * users_ * taps_)
    {
        const size_t pairs = users_ * users_, size = pairs * (3 * n_ + edge_size_) + span_ + lanes;
        grams_ = tables.resize(size);
        std::fill_n(grams_, size, cf32());
        filters_ = grams_ + pairs * n_, turns_ = filters_ + pairs * n_;
        edges_ = turns_ + pairs * n_, sum_ = edges_ + pairs * edge_size_;
        for (size_t to = 0; to < users_; ++to)
            for (size_t from = 0; from < users_; ++from) {
                const cf32* block = channel.tap_gram + (to * taps_ * users_ + from) * taps_;
                const size_t pair = to * users_ + from;
                sum_diagonals(block, nullptr, grams_ + pair * n_, [](size_t) {});
                if (to != from)
                    make_leak(block, channel.cfo[from] - channel.cfo[to], pair);
            }
        transform_rows(grams_, (users_ > 1 ? 2 : 1) * pairs, n_, false, 1, grams_);
    }

    /// (fft_len): entry (to, from) of each carrier's Gram matrix, as if the offsets were equal.
    const cf32* gram(size_t to, size_t from) const { return grams_ + (to * users_ + from) * n_; }

    /// How many vectors of `memory` `leak` needs.
    static size_t room(UplinkShape shape) { return 2 * (shape.fft_len + shape.taps); }

    /// Calls `use(i, value)` with what the others leak into each entry i of `x` (users, fft_len),
    /// which has one symbol in each lane. `leaked` is as large, and `use` may write its entry i.
    template <typename Use>
    HWY_INLINE void leak(const CVec* x, CVec* leaked, CVec* memory, Use use) const
    {
        const LaneFft& fft = LaneFft::kept(n_);
        leak_in_time(fft, x, leaked, memory);
        for (size_t first = 0; first < users_ * n_; first += n_)
            fft.stream([=](size_t i) { return leaked[first + i]; }, memory, memory + n_,
                       [&](size_t c, CVec bin) { use(first + c, bin); });
    }

  private:
    static constexpr size_t together = 4; // edge samples at a time, which hides the latency

    /// Adds the rows of a `block` of the tap Gram, from the last and each times its `weights`,
    /// along the diagonals into `sum_`, which it then wraps into `cyclic`. Calls `added(l)` after
    /// row l.
    template <typename Added>
    void sum_diagonals(const cf32* block, const cf32* weights, cf32* cyclic, Added added) const
    {
        std::fill_n(sum_, span_ + lanes, cf32());
        for (size_t l = taps_; l-- > 0;) {
            const CVec weight = splat(weights ? weights[l] * float(n_) : 1);
            const cf32* row = block + l * users_ * taps_;
            for (size_t j = 0; j < taps_; j += lanes) {
                cf32* sum = sum_ + taps_ - 1 - l + j;
                const CVec entries = load(row + j, gram_end_ - row - j);
                store(mul_add(keep_if(hn::FirstN(floats, std::min(lanes, taps_ - j)), entries),
                              weight, load(sum)),
                      sum);
            }
            added(l);
        }
        for (size_t d = 0; d < span_; ++d)
            cyclic[d + 1 < taps_ ? n_ + d + 1 - taps_ : d + 1 - taps_] += sum_[d];
    }

    void make_leak(const cf32* block, double offset, size_t pair) const
    {
        cf32 *const turn = turns_ + pair * n_, *const edges = edges_ + pair * edge_size_;
        fill_phasors(offset / double(n_), 1 / double(n_), n_, turn);
        const cf32 wrap(std::cos(2 * M_PI * offset) - 1, -std::sin(2 * M_PI * offset));
        // Sample N - l wraps for taps l and later, so the filters are running sums.
        sum_diagonals(block, turn, filters_ + pair * n_, [&](size_t l) {
            for (size_t d = 0; l > 0 && d + l < span_; d += lanes)
                store(mul(load(sum_ + d), splat(wrap * turn[n_ - l])),
                      edges + (l - 1) * edge_row_ + l + d);
        });
    }

    void leak_in_time(const LaneFft& fft, const CVec* x, CVec* leaked, CVec* memory) const
    {
        const size_t n = n_;
        CVec *const work = memory, *const spare = work + n, *const ends = spare + n;
        for (size_t from = 0; from < users_; ++from, x += n) {
            // Forward transforms give the samples backwards.
            fft.stream([=](size_t c) { return x[c]; }, work, spare,
                       [=](size_t i, CVec sample) { work[i] = sample; });
            for (size_t i = 0; i < span_; ++i)
                ends[i] = work[i + 1 < taps_ ? n + i + 1 - taps_ : i + 1 - taps_];
            for (size_t to = 0; to < users_; ++to) {
                if (to == from)
                    continue;
                const size_t pair = to * users_ + from;
                const cf32 *const filter = filters_ + pair * n, *const turn = turns_ + pair * n;
                const bool begun = from > (to == 0);
                CVec* const sum = leaked + to * n;
                fft.stream([=](size_t c) { return mul(x[c], splat(filter[c])); }, work, spare,
                           [=](size_t back, CVec sample) {
                               const size_t i = back ? n - back : 0;
                               sum[i] = mul_add(sample, splat(turn[i]), begun ? sum[i] : zeros());
                           });
                add_edges(edges_ + pair * edge_size_, ends, sum);
            }
        }
    }

    /// `ends` are the samples around the symbol's end, which the edge filters reach.
    void add_edges(const cf32* edges, const CVec* ends, CVec* samples) const
    {
        for (size_t l = 1; l < taps_; l += together, edges += together * edge_row_) {
            CVec sums[together];
#pragma GCC unroll 4
            for (CVec& sum : sums)
                sum = zeros();
            for (size_t i = l; i < span_; ++i)
#pragma GCC unroll 4
                for (size_t r = 0; r < together; ++r)
                    sums[r] = mul_add(ends[i], splat(edges[r * edge_row_ + i]), sums[r]);
#pragma GCC unroll 4
            for (size_t r = 0; r < together; ++r)
                if (l + r < taps_)
                    samples[n_ - l - r] = add(samples[n_ - l - r], sums[r]);
        }
    }

    size_t users_, n_, taps_, span_, edge_row_, edge_size_;
    const cf32* gram_end_;
    cf32 *grams_, *filters_, *turns_, *edges_, *sum_;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
