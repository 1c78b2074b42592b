#include <gnuradio/arraysync/condition.h>
#include <gnuradio/arraysync/frame_cutter.h>

#include <algorithm>
#include <cmath>

namespace gr::arraysync
{
namespace
{

// The average fades over this many samples, so that it follows a radio that warms up.
constexpr double memory = 1 << 16;
// A stretch of n random samples has a mean of 1/n of their power. An offset must be this many times
// more.
constexpr double significance = 8;
// No gap counts for more than one this far below the frame, which bounds noiseless ones.
constexpr double quietest_gap = 1e-4;
constexpr int64_t shortest_gap = 8;

} // namespace

FrameCutter::FrameCutter(size_t antennas, size_t frame_len, size_t payload_first,
                         size_t payload_end, double own_share)
    : frame_len_(frame_len), payload_first_(payload_first), payload_end_(payload_end),
      own_share_(own_share), sum_(antennas), mean_(antennas), power_(antennas), offset_(antennas)
{
}

void FrameCutter::reset()
{
    std::fill(sum_.begin(), sum_.end(), 0);
    weight_ = samples_ = 0;
}

void FrameCutter::cut(const SplitStream& stream, const FramePlace& place, cf32* frame)
{
    if (place.afresh)
        reset();
    // Where it can, the offset is measured in place and removed on the way.
    const cf32* source = view(stream, place.cut, frame_len_);
    if (!source) {
        copy(stream, place.cut, frame_len_, frame);
        source = frame;
    }
    const double variance =
        average_in(source + payload_first_ * antennas(), payload_end_ - payload_first_, 0);
    if (const int64_t gap = place.cut - place.gap_first; gap >= shortest_gap && variance > 0) {
        gap_.resize(gap * antennas());
        copy(stream, place.gap_first, gap, gap_.data());
        average_in(gap_.data(), gap, quietest_gap * variance);
    }

    const auto inside = [&](int64_t sample) {
        return size_t(std::clamp<int64_t>(sample - place.cut, 0, frame_len_));
    };
    double power = 0;
    for (size_t m = 0; m < antennas() && weight_ > 0; ++m) {
        power += std::norm(sum_[m] / weight_);
        offset_[m] = cf32(sum_[m] / weight_);
    }
    if (power * weight_ > significance + own_share_ * samples_) {
        const size_t first = inside(stream.first), count = inside(stream.end) - first;
        shift_and_scale(source + first * antennas(), count, antennas(), offset_.data(), 1,
                        frame + first * antennas());
    } else if (source != frame) {
        std::copy_n(source, frame_len_ * antennas(), frame);
    }
    for (cf32* value = frame; value < frame + inside(place.start) * antennas(); ++value)
        if (!std::isfinite(value->real()) || !std::isfinite(value->imag()))
            *value = 0;
}

/// The samples where they lie, or null unless one buffer holds them all.
const cf32* FrameCutter::view(const SplitStream& stream, int64_t first, size_t count) const
{
    const int64_t end = first + int64_t(count);
    if (stream.seam <= first && end <= stream.end)
        return stream.after + (first - stream.seam) * antennas();
    if (stream.first <= first && end <= stream.seam)
        return stream.before + (first - stream.first) * antennas();
    return nullptr;
}

void FrameCutter::copy(const SplitStream& stream, int64_t first, size_t count, cf32* out) const
{
    const auto inside = [&](int64_t sample) {
        return size_t(std::clamp<int64_t>(sample - first, 0, count));
    };
    const size_t width = antennas();
    const auto part = [&](const cf32* samples, int64_t begin, int64_t end) {
        if (inside(begin) < inside(end))
            std::copy_n(samples + std::max<int64_t>(first - begin, 0) * width,
                        (inside(end) - inside(begin)) * width, out + inside(begin) * width);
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
    const double fade = memory / (memory + double(count)), weight = double(count) / variance;
    for (size_t m = 0; m < antennas(); ++m)
        sum_[m] = fade * sum_[m] + weight * mean_[m];
    weight_ = fade * weight_ + weight;
    samples_ = fade * samples_ + double(count);
    return variance;
}

} // namespace gr::arraysync
