#include <gnuradio/arraysync/delay_profile.h>
#include <gnuradio/arraysync/prefix_search.h>

#include "simd/aligned_vector.h"

#include <cmath>
#include <numeric>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "frontend/prefix_search.cc"
#include <hwy/foreach_target.h>

#include "simd/simd.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

constexpr size_t widest_prefix = 4; // in cells

/// A symbol's period is cut into cells, and `width` of them make a prefix.
struct Cells {
    size_t fft_len, period, symbols, count, width;

    size_t edge(size_t cell) const { return cell * period / count; }
};

/// Writes rows of `Size` antennas, less their means and times their gains, and gives each one's
/// power. Antennas beyond the group's `size` are zero.
template <size_t Size>
void level_group(const cf32* samples, size_t count, size_t antennas, size_t size, const cf32* means,
                 const float* gains, float* out, float* powers)
{
    // A group that is the whole array fills vectors with several snapshots.
    constexpr size_t row = 2 * Size, width = std::max(row, lanes);
    HWY_ALIGN float offsets[width] = {}, scales[width] = {}, energies[width] = {};
    for (size_t i = 0; i < width; ++i)
        if (i % row < 2 * size) {
            offsets[i] = parts(means)[i % row];
            scales[i] = gains[i % row / 2];
        }
    const auto level = [&](auto part, size_t columns, size_t rows, size_t pitch, const float* from,
                           float* to) HWY_ATTR {
        for (size_t first = 0; first < columns; first += hn::Lanes(part)) {
            const auto offset = hn::Load(part, offsets + first),
                       scale = hn::Load(part, scales + first);
            auto energy = hn::Load(part, energies + first), other = hn::Zero(part);
            for (size_t n = 0; n < rows; ++n) {
                auto value =
                    hn::Mul(hn::Sub(hn::LoadU(part, from + n * pitch + first), offset), scale);
                value = hn::IfThenElseZero(hn::Lt(hn::Abs(value), hn::Set(part, 1e6f)), value);
                hn::Store(value, part, to + n * columns + first);
                const auto sum = hn::MulAdd(value, value, energy);
                energy = other, other = sum;
            }
            hn::Store(hn::Add(energy, other), part, energies + first);
        }
    };
    const float* const values = parts(samples);
    const hn::CappedTag<float, row> one_row;
    size_t done = count - std::min(count, (Size - size + antennas - 1) / antennas);
    if (antennas == Size) {
        done = count * row / width * width / row;
        level(floats, width, done * row / width, width, values, out);
    } else {
        level(one_row, row, done, 2 * antennas, values, out);
    }
    // Lanes beyond the group have no gain, so only the last snapshots need padding.
    for (; done < count; ++done) {
        float padded[row] = {};
        std::copy_n(values + 2 * done * antennas, 2 * size, padded);
        level(one_row, row, 1, 0, padded, out + done * row);
    }
    std::fill_n(powers, size, 0.f);
    for (size_t i = 0; i < width; ++i)
        if (i % row < 2 * size)
            powers[i % row / 2] += energies[i] / float(count);
}

/// Sums the products of one cell over all symbols. A snapshot of the group fills the vectors.
/// Meanwhile it fetches the memory from `ahead` on, `pace` bytes for each snapshot.
template <size_t Size>
HWY_INLINE void sum_cell(const float* levelled, const Cells& cells, size_t cell, const char*& ahead,
                         size_t pace, float* out)
{
    constexpr size_t row = 2 * Size;
    const hn::CappedTag<float, row> part;
    constexpr size_t step = hn::MaxLanes(part);
    // Sixteen registers do not hold the sums of eight antennas.
    constexpr size_t block = lanes >= 16 || HWY_ARCH_ARM_A64 ? Size : std::min<size_t>(Size, 4);
    const size_t begin = cells.edge(cell), end = cells.edge(cell + 1);
    const size_t lag = cells.fft_len * row, pitch = cells.period * row;
    float by_re[Size][row], by_im[Size][row];
    for (size_t first = 0; first < row; first += step)
        for (size_t antenna = 0; antenna < Size; antenna += block) {
            decltype(hn::Zero(part)) re[block], im[block];
            for (size_t m = 0; m < block; ++m)
                re[m] = im[m] = hn::Zero(part);
            const char* next = ahead;
            for (size_t n = begin; n < end; ++n) {
                const float* early = levelled + n * row + 2 * antenna;
                const float* late = levelled + n * row + lag + first;
                for (size_t left = cells.symbols; left; --left, early += pitch, late += pitch) {
                    if (first + antenna == 0)
                        __builtin_prefetch(next += pace, 0, 2);
                    const auto values = hn::Load(part, late);
                    for (size_t m = 0; m < block; ++m) {
                        re[m] = hn::MulAdd(values, hn::Set(part, early[2 * m]), re[m]);
                        im[m] = hn::MulAdd(values, hn::Set(part, early[2 * m + 1]), im[m]);
                    }
                }
            }
            ahead = next;
            for (size_t m = 0; m < block; ++m) {
                hn::StoreU(re[m], part, by_re[antenna + m] + first);
                hn::StoreU(im[m], part, by_im[antenna + m] + first);
            }
        }
    for (size_t m = 0; m < Size; ++m)
        for (size_t i = 0; i < row; i += 2) {
            out[m * row + i] = by_re[m][i] + by_im[m][i + 1];
            out[m * row + i + 1] = by_re[m][i + 1] - by_im[m][i];
        }
}

/// Adds one group of up to `Size` antennas to each phase's `matrix` and `trace`, and gives the
/// power of each of its antennas.
template <size_t Size>
void add_group(const cf32* samples, size_t antennas, size_t first, const cf32* means,
               const float* gains, const Cells& cells, float* matrix, cf32* trace, float* powers)
{
    constexpr size_t row = 2 * Size, entries = Size * row;
    const size_t count = cells.symbols * cells.period + cells.fft_len;
    const size_t size = std::min(prefix_group, antennas - first);
    thread_local AlignedVector<float> levelled, sums;
    levelled.resize(count * row);
    sums.resize(cells.count * entries);
    level_group<Size>(samples + first, count, antennas, size, means + first, gains + first,
                      levelled.data(), powers + first);

    // The next block lies half a block further on. Each group fetches its share of that.
    const size_t half_bytes = cells.symbols * cells.period * sizeof(cf32) / 2;
    const char* ahead =
        reinterpret_cast<const char*>(samples + count * antennas) + first * half_bytes;
    for (size_t cell = 0; cell < cells.count; ++cell)
        sum_cell<Size>(levelled.data(), cells, cell, ahead, size * sizeof(cf32) / 2,
                       &sums[cell * entries]);

    const hn::CappedTag<float, entries> part;
    HWY_ALIGN float mean[entries], window[entries] = {};
    for (size_t i = 0; i < entries; i += hn::Lanes(part)) {
        auto sum = hn::Zero(part);
        for (size_t cell = 0; cell < cells.count; ++cell)
            sum = hn::Add(sum, hn::Load(part, &sums[cell * entries + i]));
        hn::Store(hn::Mul(sum, hn::Set(part, 1 / float(cells.period))), part, mean + i);
    }
    for (size_t cell = 0; cell < cells.count; ++cell) {
        const float* terms[widest_prefix];
        for (size_t n = 0, at = cell; n < cells.width; ++n, at = at + 1 < cells.count ? at + 1 : 0)
            terms[n] = &sums[at * entries];
        const auto length = hn::Set(part, float(cells.edge(cell + cells.width) - cells.edge(cell)));
        auto power = hn::Zero(part);
        for (size_t i = 0; i < entries; i += hn::Lanes(part)) {
            auto sum = hn::Neg(hn::Mul(length, hn::Load(part, mean + i)));
            for (size_t n = 0; n < cells.width; ++n)
                sum = hn::Add(sum, hn::Load(part, terms[n] + i));
            power = hn::MulAdd(sum, sum, power);
            hn::Store(sum, part, window + i);
        }
        matrix[cell] += hn::GetLane(hn::SumOfLanes(part, power));
        for (size_t m = 0; m < Size; ++m)
            trace[cell] += cf32(window[m * (row + 2)], window[m * (row + 2) + 1]);
    }
}

} // namespace

PrefixHit search_cells(const cf32* samples, size_t antennas, size_t fft_len, size_t cp_len,
                       size_t symbols)
{
    const size_t period = cp_len + fft_len, width = std::min(cp_len, widest_prefix);
    const Cells cells{fft_len, period, symbols, period * width / cp_len, width};
    thread_local std::vector<cf32> means, trace;
    thread_local std::vector<float> gains, powers, matrix;
    means.resize(antennas), gains.resize(antennas), powers.resize(antennas);
    trace.assign(cells.count, 0), matrix.assign(cells.count, 0);
    level_antennas(samples, symbols * period + fft_len, antennas, means.data(), gains.data());

    const auto add = antennas == 1   ? add_group<1>
                     : antennas == 2 ? add_group<2>
                     : antennas <= 4 ? add_group<4>
                                     : add_group<prefix_group>;
    float entries = 0, matrix_noise = 1e-20f;
    for (size_t first = 0; first < antennas; first += prefix_group) {
        const size_t size = std::min(prefix_group, antennas - first);
        add(samples, antennas, first, means.data(), gains.data(), cells, matrix.data(),
            trace.data(), powers.data());
        const float power = std::accumulate(&powers[first], &powers[first] + size, 0.f);
        matrix_noise += power * power;
        entries += float(size * size);
    }
    const float trace_noise =
        std::inner_product(powers.begin(), powers.end(), powers.begin(), 1e-20f);
    const float length = float(period * width) / float(cells.count);
    const float terms = float(symbols) * length * (1 - length / float(period));

    PrefixHit best{};
    float most = -INFINITY;
    for (size_t cell = 0; cell < cells.count; ++cell) {
        const PrefixHit hit{matrix[cell] * entries / (terms * matrix_noise),
                            std::norm(trace[cell]) / (terms * trace_noise), cells.edge(cell)};
        if (const float both = hit.matrix / std::sqrt(entries) + hit.trace / 2; both > most)
            most = both, best = hit;
    }
    return best;
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(search_cells);

PrefixHit search_prefix(const cf32* samples, size_t antennas, size_t fft_len, size_t cp_len,
                        size_t symbols)
{
    return HWY_DYNAMIC_DISPATCH(search_cells)(samples, antennas, fft_len, cp_len, symbols);
}

} // namespace gr::arraysync
#endif
