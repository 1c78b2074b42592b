#include "frontend/filter_streams.h"

#include <hwy/aligned_allocator.h>

#include <cstring>
#include <optional>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "frontend/filter_streams.cc"
#include <hwy/foreach_target.h>

#include "simd/lane_windows.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

// Channels are filtered side by side, as many as a vector holds, in tiles that stay in the cache.
constexpr size_t widest = std::max<size_t>(lanes / 2, 1), tile_rows = 192;
// Eight sums hide the latency of the multiply-add.
constexpr size_t sums = 8;
// A few more taps cost less than moving each channel on its own.
constexpr std::ptrdiff_t slack = 3;

using HWY_NAMESPACE::load;

HWY_INLINE CVec load(const ci16* from)
{
    constexpr hn::RebindToSigned<Floats> integers;
    int32_t pairs[lanes];
    std::memcpy(pairs, from, sizeof pairs);
    const auto both = hn::LoadU(integers, pairs);
    return {hn::ConvertTo(floats, hn::ShiftRight<16>(hn::ShiftLeft<16>(both))),
            hn::ConvertTo(floats, hn::ShiftRight<16>(both))};
}

void copy_column(const cf32* from, size_t stride, size_t count, cf32* to, size_t width)
{
#pragma GCC unroll 4
    for (size_t i = 0; i < count; ++i)
        std::memcpy(to + i * width, from + i * stride, sizeof(cf32));
}

void copy_column(const ci16* from, size_t stride, size_t count, cf32* to, size_t width)
{
    constexpr size_t run = 2 * lanes;
    size_t i = 0;
    for (cf32 converted[run]; stride == 1 && i + run <= count; i += run) {
        for (size_t k = 0; k < run; k += lanes)
            store(load(from + i + k), converted + k);
        copy_column(converted, 1, run, to + i * width, width);
    }
    for (; i < count; ++i)
        to[i * width] = cf32(from[i * stride].re, from[i * stride].im);
}

void copy_rows(const cf32* from, size_t from_step, size_t count, size_t width, cf32* to,
               size_t to_step)
{
    if (from_step == width && to_step == width)
        std::memcpy(to, from, count * width * sizeof(cf32));
    else if (width == widest)
        for (size_t i = 0; i < count; ++i)
            std::memcpy(to + i * to_step, from + i * from_step, widest * sizeof(cf32));
    else
        for (size_t m = 0; m < width; ++m)
            copy_column(from + m, from_step, count, to + m, to_step);
}

/// Rows `first` to `first` + `count` - 1 of channel `m`, as a column of a tile.
template <typename Sample>
void gather(const Streams<Sample>& in, size_t m, std::ptrdiff_t first, size_t count, cf32* to,
            size_t width)
{
    const auto place = [&](size_t row) {
        return size_t(std::clamp<std::ptrdiff_t>(std::ptrdiff_t(row) - first, 0, count));
    };
    const size_t begin = place(0), seam = place(in.held_rows);
    const size_t end = place(in.held_rows + in.samples), channels = in.channels.size();
    for (size_t i = 0; i < begin; ++i)
        to[i * width] = 0;
    if (begin < seam)
        copy_column(in.held + (first + begin) * channels + m, channels, seam - begin,
                    to + begin * width, width);
    if (seam < end)
        copy_column(in.channels[m] + (first + seam - in.held_rows) * in.stride, in.stride,
                    end - seam, to + seam * width, width);
    for (size_t i = end; i < count; ++i)
        to[i * width] = 0;
}

/// Neighbouring channels, with their taps and weights laid out as the rows of a tile are.
struct Group {
    size_t channel, size, skipped = 0, length;
    /// Where channels begin nearly together, their taps take up the difference, and all are read
    /// from this row on.
    std::optional<std::ptrdiff_t> first;
    std::vector<float> taps;
    cf32 weights[lanes] = {};

    Group(const ChannelTaps& filter, size_t channel, size_t size, size_t width)
        : channel(channel), size(size), length(filter.length)
    {
        const std::ptrdiff_t* const own = filter.first + channel;
        if (const auto [low, high] = std::minmax_element(own, own + size); *high - *low <= slack)
            first = *low, length += *high - *low;
        const auto tap = [&](size_t m, size_t k) {
            k += skipped - (first && m < size ? own[m] - *first : 0);
            return m < size && k < filter.length ? filter.taps[(channel + m) * filter.length + k]
                                                 : 0;
        };
        const auto unused = [&](size_t k) {
            bool zero = length > 1;
            for (size_t m = 0; m < size; ++m)
                zero &= tap(m, k) == 0;
            return zero;
        };
        while (unused(0))
            ++skipped, --length;
        while (unused(length - 1))
            --length;
        taps.resize(length * lanes);
        for (size_t i = 0; i < taps.size(); ++i)
            taps[i] = tap(i % lanes / 2 % width, i / lanes);
        for (size_t i = 0; i < lanes; ++i)
            weights[i] = i % width < size ? filter.weights[channel + i % width] : 0;
    }
};

/// Fills `count` rows of a tile from row `first` on, if whole rows or vectors can be moved.
template <typename Sample>
bool gather_rows(const Streams<Sample>& in, const Group& group, std::ptrdiff_t first, size_t count,
                 cf32* tile, size_t width)
{
    const size_t row = first - in.held_rows;
    if (group.size < width || row > in.samples || whole_vectors(count) > in.samples - row)
        return false;
    const Sample* const* const from = &in.channels[group.channel];
    if constexpr (std::is_same_v<Sample, cf32>)
        if (in.stride == in.channels.size()) {
            copy_rows(from[0] + row * in.stride, in.stride, count, width, tile, width);
            return true;
        }
    if (in.stride > 1 || width < widest)
        return false;
    for (size_t i = 0; i < count; i += lanes)
        store_columns(tile + i * widest, lanes, widest,
                      [&](size_t m) HWY_ATTR { return load(from[m] + row + i); });
    return true;
}

/// In place. Real taps treat I and Q alike, so this runs on plain floats.
void convolve(const Group& group, size_t width, size_t rows, float* tile)
{
    for (size_t i = 0; i < 2 * width * rows; i += sums * lanes) {
        Vec sum[sums];
        for (Vec& each : sum)
            each = hn::Zero(floats);
        for (size_t k = 0; k < group.length; ++k) {
            const Vec tap = hn::LoadU(floats, &group.taps[k * lanes]);
            const float* values = tile + i + 2 * width * k;
            for (size_t v = 0; v < sums; ++v)
                sum[v] = hn::MulAdd(tap, hn::LoadU(floats, values + v * lanes), sum[v]);
        }
        for (size_t v = 0; v < sums; ++v)
            hn::Store(sum[v], floats, tile + i + v * lanes);
    }
}

/// Gives zero, or NaN if a product is not finite.
Vec weigh(const Group& group, const cf32* tile, size_t count, cf32* to)
{
    const CVec weights = load(group.weights);
    Vec check = hn::Zero(floats);
    for (size_t i = 0; i < count; i += lanes) {
        const CVec product = mul(load(tile + i), weights);
        check = hn::MulAdd(hn::Add(product.re, product.im), hn::Zero(floats), check);
        store(product, to + i, count - i);
    }
    return check;
}

template <typename Sample>
bool filter_tiles(const Streams<Sample>& in, const ChannelTaps& filter, size_t count, cf32* out)
{
    const size_t channels = in.channels.size();
    size_t width = 1;
    while (width < std::min(channels, widest))
        width *= 2;
    std::vector<Group> groups;
    for (size_t m = 0; m < channels; m += width)
        groups.emplace_back(filter, m, std::min(width, channels - m), width);
    const size_t room = (tile_rows + filter.length + slack + lanes) * width + sums * lanes;
    const auto memory = hwy::AllocateAligned<float>(2 * room);
    cf32* const tile = reinterpret_cast<cf32*>(memory.get());
    std::fill_n(tile, room, cf32());

    Vec check = hn::Zero(floats);
    for (size_t begin = 0; begin < count; begin += tile_rows) {
        const size_t rows = std::min(tile_rows, count - begin);
        for (const Group& group : groups) {
            const std::ptrdiff_t ahead = begin + group.skipped;
            const size_t needed = rows + group.length - 1;
            if (!group.first || !gather_rows(in, group, *group.first + ahead, needed, tile, width))
                for (size_t m = group.channel; m < group.channel + group.size; ++m)
                    gather(in, m, group.first.value_or(filter.first[m]) + ahead, needed,
                           tile + m - group.channel, width);
            convolve(group, width, rows, memory.get());
            cf32* const to = out + begin * channels + group.channel;
            check = hn::Add(check, weigh(group, tile, rows * width, width == channels ? to : tile));
            if (width != channels)
                copy_rows(tile, width, rows, group.size, to, channels);
        }
    }
    return total(check) == 0;
}

} // namespace

bool filter_floats(const Streams<cf32>& in, const ChannelTaps& filter, size_t count, cf32* out)
{
    return filter_tiles(in, filter, count, out);
}

bool filter_integers(const Streams<ci16>& in, const ChannelTaps& filter, size_t count, cf32* out)
{
    return filter_tiles(in, filter, count, out);
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(filter_floats);
HWY_EXPORT(filter_integers);

bool filter_streams(const Streams<cf32>& in, const ChannelTaps& filter, size_t count, cf32* out)
{
    return HWY_DYNAMIC_DISPATCH(filter_floats)(in, filter, count, out);
}

bool filter_streams(const Streams<ci16>& in, const ChannelTaps& filter, size_t count, cf32* out)
{
    return HWY_DYNAMIC_DISPATCH(filter_integers)(in, filter, count, out);
}

} // namespace gr::arraysync
#endif
