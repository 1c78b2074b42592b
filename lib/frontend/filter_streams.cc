#include "frontend/filter_streams.h"

#include <hwy/aligned_allocator.h>

#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "frontend/filter_streams.cc"
#include <hwy/foreach_target.h>

#include "simd/simd.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

// Channels are filtered side by side, as many as a vector holds, in tiles that stay in the cache.
constexpr size_t widest = std::max<size_t>(lanes / 2, 1), tile_rows = 192;
// Eight sums hide the latency of the multiply-add.
constexpr size_t sums = 8;

void copy_column(const cf32* from, size_t stride, size_t count, cf32* to, size_t width)
{
#pragma GCC unroll 4
    for (size_t i = 0; i < count; ++i)
        std::memcpy(to + i * width, from + i * stride, sizeof(cf32));
}

void copy_column(const ci16* from, size_t stride, size_t count, cf32* to, size_t width)
{
    constexpr hn::Rebind<int16_t, Floats> shorts;
    constexpr hn::RebindToSigned<Floats> integers;
    constexpr size_t run = 32;
    HWY_ALIGN float converted[2 * run];
    size_t i = 0;
    for (; stride == 1 && i + run <= count; i += run) {
        for (size_t k = 0; k < 2 * run; k += lanes) {
            const auto parts = hn::LoadU(shorts, reinterpret_cast<const int16_t*>(from + i) + k);
            hn::Store(hn::ConvertTo(floats, hn::PromoteTo(integers, parts)), floats, converted + k);
        }
        copy_column(reinterpret_cast<const cf32*>(converted), 1, run, to + i * width, width);
    }
    for (; i < count; ++i)
        to[i * width] = cf32(from[i * stride].re, from[i * stride].im);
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
    size_t channel, size, skipped, length;
    std::vector<float> taps;
    cf32 weights[lanes] = {};

    Group(const ChannelTaps& filter, size_t channel, size_t size, size_t width)
        : channel(channel), size(size), skipped(0), length(filter.length)
    {
        const auto tap = [&](size_t m, size_t k) {
            return m < size ? filter.taps[(channel + m) * filter.length + skipped + k] : 0;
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
    const size_t room = (tile_rows + filter.length) * width + sums * lanes;
    const auto memory = hwy::AllocateAligned<float>(2 * room);
    cf32* const tile = reinterpret_cast<cf32*>(memory.get());
    std::fill_n(tile, room, cf32());

    Vec check = hn::Zero(floats);
    for (size_t begin = 0; begin < count; begin += tile_rows) {
        const size_t rows = std::min(tile_rows, count - begin);
        for (const Group& group : groups) {
            for (size_t m = 0; m < group.size; ++m) {
                const std::ptrdiff_t first = filter.first[group.channel + m];
                gather(in, group.channel + m, first + std::ptrdiff_t(begin + group.skipped),
                       rows + group.length - 1, tile + m, width);
            }
            convolve(group, width, rows, memory.get());
            cf32* const to = out + begin * channels + group.channel;
            check = hn::Add(check, weigh(group, tile, rows * width, width == channels ? to : tile));
            for (size_t m = 0; m < group.size && width != channels; ++m)
                copy_column(tile + m, width, rows, to + m, channels);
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
