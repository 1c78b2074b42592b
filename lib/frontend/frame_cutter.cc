#include <gnuradio/arraysync/condition.h>
#include <gnuradio/arraysync/frame_cutter.h>

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "frontend/frame_cutter.cc"
#include <hwy/foreach_target.h>

#include "simd/simd.h"

#include <hwy/cache_control.h>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Copies `count` snapshots less `offset`, or less nothing if it is null, without reading `out`
/// into the cache first.
void stream_out(const cf32* samples, size_t count, size_t antennas, const cf32* offset, cf32* out)
{
    // The offsets repeat for a vector beyond a whole period, so that one can be read at any phase.
    const size_t period = 2 * antennas * (1 + lanes / (2 * antennas)), size = 2 * count * antennas;
    thread_local std::vector<cf32> repeated;
    repeated.resize((period + lanes) / 2 + 1);
    for (size_t i = 0, m = 0; i < repeated.size(); ++i, m = m + 1 < antennas ? m + 1 : 0)
        repeated[i] = offset ? offset[m] : 0;
    const float* const offsets = parts(repeated.data());
    const float* const from = parts(samples);
    float* const to = parts(out);

    size_t i = 0;
    for (; i < size && reinterpret_cast<std::uintptr_t>(to + i) % sizeof(Vec); ++i)
        to[i] = from[i] - offsets[i];
    size_t phase = i;
    for (; i + lanes <= size; i += lanes) {
        __builtin_prefetch(from + i + 1024, 0, 2);
        const Vec value = hn::LoadU(floats, from + i);
        hn::Stream(hn::Sub(value, hn::LoadU(floats, offsets + phase)), floats, to + i);
        phase += lanes;
        phase -= phase < period ? 0 : period;
    }
    for (; i < size; ++i)
        to[i] = from[i] - offsets[phase++];
    hwy::FlushStream();
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{
namespace
{

// A stretch of n random samples has a mean of 1/n of their power. An offset must be this many times
// more.
constexpr double significance = 8;
// No gap counts for more than one this far below the frame, which bounds noiseless ones.
constexpr double quietest_gap = 1e-4;
constexpr int64_t shortest_gap = 8, longest_piece = 64;

HWY_EXPORT(stream_out);

} // namespace

FrameCutter::FrameCutter(size_t antennas, size_t frame_len, size_t payload_first,
                         size_t payload_end, double own_share, size_t epoch)
    : frame_len_(frame_len), payload_first_(payload_first), payload_end_(payload_end),
      own_share_(own_share), epoch_len_(epoch), mean_(antennas), power_(antennas), offset_(antennas)
{
    this_epoch_.sum = two_epochs_.sum = mean_;
}

void FrameCutter::Average::clear()
{
    std::fill(sum.begin(), sum.end(), 0);
    weight = samples = 0;
}

void FrameCutter::reset()
{
    this_epoch_.clear();
    two_epochs_.clear();
}

void FrameCutter::enter_epoch(int64_t number)
{
    if (number == epoch_ + 1) {
        two_epochs_ = this_epoch_;
        this_epoch_.clear();
    } else if (number != epoch_)
        reset();
    epoch_ = number;
}

void FrameCutter::cut(const SplitStream& stream, const FramePlace& place, cf32* frame,
                      bool past_cache)
{
    if (place.afresh)
        reset();
    enter_epoch(place.cut / epoch_len_);
    const size_t measured = payload_end_ - payload_first_;
    const double variance =
        average_in(stretch(stream, place.cut + payload_first_, measured), measured, 0);
    // In pieces, since a part of the gap may hold a signal that the format leaves out.
    const int64_t gap = place.cut - place.gap_first;
    const int64_t pieces = gap >= shortest_gap && variance > 0 ? (gap - 1) / longest_piece + 1 : 0;
    for (int64_t piece = 0; piece < pieces; ++piece) {
        const int64_t first = gap * piece / pieces, count = gap * (piece + 1) / pieces - first;
        average_in(stretch(stream, place.gap_first + first, count), count, quietest_gap * variance);
    }

    const auto& [sum, weight, samples] = two_epochs_;
    double power = 0;
    for (size_t m = 0; m < antennas() && weight > 0; ++m) {
        power += std::norm(sum[m] / weight);
        offset_[m] = cf32(sum[m] / weight);
    }
    const bool significant = power * weight > significance + own_share_ * samples;
    copy(stream, place.cut, frame_len_, significant ? offset_.data() : nullptr, past_cache, frame);

    const size_t lead = std::clamp<int64_t>(place.start - place.cut, 0, frame_len_);
    const cf32* const early = stretch(stream, place.cut, lead);
    for (size_t i = 0; i < lead * antennas(); ++i)
        if (!std::isfinite(early[i].real()) || !std::isfinite(early[i].imag()))
            frame[i] = 0;
}

/// The samples where they lie if one buffer holds them all, or else a copy until the next call.
const cf32* FrameCutter::stretch(const SplitStream& stream, int64_t first, size_t count)
{
    const int64_t end = first + int64_t(count);
    if (stream.seam <= first && end <= stream.end)
        return stream.after + (first - stream.seam) * antennas();
    if (stream.first <= first && end <= stream.seam)
        return stream.before + (first - stream.first) * antennas();
    joined_.resize(std::max(joined_.size(), count * antennas()));
    copy(stream, first, count, nullptr, false, joined_.data());
    return joined_.data();
}

void FrameCutter::copy(const SplitStream& stream, int64_t first, size_t count, const cf32* offset,
                       bool past_cache, cf32* out) const
{
    const auto inside = [&](int64_t sample) {
        return size_t(std::clamp<int64_t>(sample - first, 0, count));
    };
    const size_t width = antennas();
    const auto part = [&](const cf32* samples, int64_t begin, int64_t end) {
        if (inside(begin) >= inside(end))
            return;
        const size_t length = inside(end) - inside(begin);
        const cf32* const from = samples + std::max<int64_t>(first - begin, 0) * width;
        cf32* const to = out + inside(begin) * width;
        if (past_cache)
            HWY_DYNAMIC_DISPATCH(stream_out)(from, length, width, offset, to);
        else if (offset)
            shift_and_scale(from, length, width, offset, 1, to);
        else
            std::copy_n(from, length * width, to);
    };
    std::fill_n(out, inside(stream.first) * width, cf32());
    part(stream.before, stream.first, stream.seam);
    part(stream.after, stream.seam, stream.end);
    std::fill(out + inside(stream.end) * width, out + count * width, cf32());
}

/// Gives the stretch's variance, or zero if it is blank or not finite and so left out.
double FrameCutter::average_in(const cf32* stretch, size_t count, double least_variance)
{
    antenna_moments(stretch, count, antennas(), mean_.data(), power_.data());
    double total = 0, steady = 0;
    for (size_t m = 0; m < antennas(); ++m)
        total += power_[m], steady += std::norm(mean_[m]);
    if (!(total > 0 && std::isfinite(total)))
        return 0;
    const double variance = std::max({total - steady, least_variance, 1e-12 * total});
    const double weight = double(count) / variance;
    for (Average* average : {&this_epoch_, &two_epochs_}) {
        for (size_t m = 0; m < antennas(); ++m)
            average->sum[m] += weight * mean_[m];
        average->weight += weight;
        average->samples += double(count);
    }
    return variance;
}

} // namespace gr::arraysync
#endif
