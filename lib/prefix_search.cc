#include <gnuradio/arraysync/delay_profile.h>
#include <gnuradio/arraysync/prefix_search.h>

#include <cmath>
#include <numeric>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "prefix_search.cc"
#include <hwy/foreach_target.h>

#include "simd.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

/// A symbol's period is cut into cells, and `width` of them make a prefix.
struct Cells {
    size_t fft_len, period, symbols, count, width;

    size_t edge(size_t cell) const { return cell * period / count; }
};

/// Adds one group of up to `Size` antennas to each phase's `matrix` and `trace`, and gives the
/// power of each of its antennas. A snapshot of the group fills the vectors.
template <size_t Size>
void add_group(const cf32* samples, size_t antennas, size_t size, const cf32* means,
               const float* gains, const Cells& cells, float* matrix, cf32* trace, float* powers)
{
    constexpr size_t row = 2 * Size;
    const hn::CappedTag<float, row> part;
    constexpr size_t step = hn::MaxLanes(part);
    const size_t count = cells.symbols * cells.period + cells.fft_len;
    thread_local std::vector<float> levelled, sums;
    levelled.resize(count * row);
    sums.resize((cells.count + 1) * Size * row);

    float offsets[row] = {}, scales[row] = {}, energies[row] = {};
    for (size_t i = 0; i < 2 * size; ++i) {
        offsets[i] = reinterpret_cast<const float*>(means)[i];
        scales[i] = gains[i / 2];
    }
    // Lanes beyond the group have no gain, so only the last snapshots need padding.
    const size_t last = std::min(count, (Size - size + antennas - 1) / antennas);
    float padded[Size][row] = {};
    for (size_t n = 0; n < last; ++n)
        std::copy_n(reinterpret_cast<const float*>(samples + (count - last + n) * antennas),
                    2 * size, padded[n]);
    float* const level = levelled.data();
    for (size_t first = 0; first < row; first += step) {
        const auto offset = hn::LoadU(part, offsets + first),
                   scale = hn::LoadU(part, scales + first);
        auto energy = hn::Zero(part);
        for (size_t n = 0; n < count; ++n) {
            const float* from = n + last < count
                                    ? reinterpret_cast<const float*>(samples + n * antennas)
                                    : padded[n + last - count];
            auto value = hn::Mul(hn::Sub(hn::LoadU(part, from + first), offset), scale);
            value = hn::IfThenElseZero(hn::Lt(hn::Abs(value), hn::Set(part, 1e6f)), value);
            energy = hn::MulAdd(value, value, energy);
            hn::StoreU(value, part, level + n * row + first);
        }
        hn::StoreU(energy, part, energies + first);
    }
    for (size_t m = 0; m < size; ++m)
        powers[m] = (energies[2 * m] + energies[2 * m + 1]) / float(count);

    float* const mean = sums.data() + cells.count * Size * row;
    std::fill_n(mean, Size * row, 0.f);
    for (size_t cell = 0; cell < cells.count; ++cell) {
        const size_t begin = cells.edge(cell), end = cells.edge(cell + 1);
        float by_re[Size][row], by_im[Size][row];
        for (size_t first = 0; first < row; first += step) {
            decltype(hn::Zero(part)) re[Size], im[Size];
            for (size_t m = 0; m < Size; ++m)
                re[m] = im[m] = hn::Zero(part);
            for (size_t symbol = 0; symbol < cells.symbols; ++symbol)
                for (size_t n = begin; n < end; ++n) {
                    const float* early = levelled.data() + (symbol * cells.period + n) * row;
                    const auto late = hn::LoadU(part, early + cells.fft_len * row + first);
                    for (size_t m = 0; m < Size; ++m) {
                        re[m] = hn::MulAdd(late, hn::Set(part, early[2 * m]), re[m]);
                        im[m] = hn::MulAdd(late, hn::Set(part, early[2 * m + 1]), im[m]);
                    }
                }
            for (size_t m = 0; m < Size; ++m) {
                hn::StoreU(re[m], part, by_re[m] + first);
                hn::StoreU(im[m], part, by_im[m] + first);
            }
        }
        float* const sum = sums.data() + cell * Size * row;
        for (size_t m = 0; m < Size; ++m)
            for (size_t i = 0; i < row; i += 2) {
                sum[m * row + i] = by_re[m][i] + by_im[m][i + 1];
                sum[m * row + i + 1] = by_re[m][i + 1] - by_im[m][i];
            }
        for (size_t i = 0; i < Size * row; ++i)
            mean[i] += sum[i] * (1 / float(cells.period));
    }

    float window[Size * row] = {};
    const auto slide = [&](size_t cell, float sign) {
        const float length = float(cells.edge(cell + 1) - cells.edge(cell));
        const float* sum = sums.data() + cell * Size * row;
        for (size_t i = 0; i < Size * row; ++i)
            window[i] += sign * (sum[i] - length * mean[i]);
    };
    for (size_t cell = 0; cell < cells.width; ++cell)
        slide(cell, 1);
    for (size_t cell = 0; cell < cells.count; ++cell) {
        auto power = hn::Zero(part);
        for (size_t i = 0; i < Size * row; i += step)
            power = hn::MulAdd(hn::LoadU(part, window + i), hn::LoadU(part, window + i), power);
        matrix[cell] += hn::GetLane(hn::SumOfLanes(part, power));
        for (size_t m = 0; m < Size; ++m)
            trace[cell] += cf32(window[m * (row + 2)], window[m * (row + 2) + 1]);
        slide(cell, -1);
        slide((cell + cells.width) % cells.count, 1);
    }
}

} // namespace

PrefixHit search_cells(const cf32* samples, size_t antennas, size_t fft_len, size_t cp_len,
                       size_t symbols)
{
    const size_t period = cp_len + fft_len, width = std::min<size_t>(cp_len, 4);
    const Cells cells{fft_len, period, symbols, period * width / cp_len, width};
    std::vector<cf32> means(antennas), trace(cells.count);
    std::vector<float> gains(antennas), powers(antennas), matrix(cells.count);
    level_antennas(samples, symbols * period + fft_len, antennas, means.data(), gains.data());

    const auto add = antennas == 1   ? add_group<1>
                     : antennas == 2 ? add_group<2>
                     : antennas <= 4 ? add_group<4>
                                     : add_group<prefix_group>;
    float entries = 0, matrix_noise = 1e-20f;
    for (size_t first = 0; first < antennas; first += prefix_group) {
        const size_t size = std::min(prefix_group, antennas - first);
        add(samples + first, antennas, size, &means[first], &gains[first], cells, matrix.data(),
            trace.data(), &powers[first]);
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
