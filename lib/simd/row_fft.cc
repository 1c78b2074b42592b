#include <gnuradio/arraysync/row_fft.h>

#include <memory>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "simd/row_fft.cc"
#include <hwy/foreach_target.h>

#include "simd/lane_fft.h"
#include "simd/lane_windows.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

// With length = lanes · height, bin k + lanes·j is a transform over n < height of
//     exp(-j2π·n·k/length) · Σ_m in[n + height·m] · exp(-j2π·m·k/lanes).
// Lane k takes that sum from broadcast inputs, so nothing is ever transposed.
class RowFft
{
  public:
    explicit RowFft(size_t length) : height_(length / lanes), fft_(height_), across_(lanes)
    {
        roots_ = vectors_in(memory_, lanes + 3 * height_);
        twiddles_ = roots_ + lanes;
        cf32 phasors[lanes];
        for (size_t i = 0; i < lanes + height_; ++i) {
            const double cycles =
                i < lanes ? double(i) / lanes : double(i - lanes) / double(length);
            fill_phasors(-cycles, 1, lanes, phasors);
            roots_[i] = load(phasors);
        }
    }

    size_t length() const { return lanes * height_; }

    /// Exchanging real and imaginary parts on both sides gives the inverse.
    template <bool Inverse>
    void run(const cf32* in, float scale, cf32* out)
    {
        const auto oriented = [](CVec v) { return Inverse ? CVec{v.im, v.re} : v; };
        CVec* data = twiddles_ + height_;
        if (lanes > 1 && height_ % lanes == 0)
            return run_in_squares(in, scale, out, oriented);
        for (size_t n = 0; n < height_; ++n) {
            CVec sum = oriented(splat(in[n]));
            if constexpr (lanes > 1) {
                // The second half of the inputs meets the first half's roots, times ±1.
                const Vec signs = roots_[lanes / 2].re;
                CVec sums[2] = {zeros(), zeros()};
                for (size_t m = 0; m < lanes / 2; ++m) {
                    const CVec early = splat(in[n + height_ * m]);
                    const CVec late = splat(in[n + height_ * (m + lanes / 2)]);
                    const CVec pair = {hn::MulAdd(late.re, signs, early.re),
                                       hn::MulAdd(late.im, signs, early.im)};
                    sums[m % 2] = mul_add(oriented(pair), roots_[m], sums[m % 2]);
                }
                sum = add(sums[0], sums[1]);
            }
            data[n] = mul(sum, twiddles_[n]);
        }
        const CVec* bins = fft_(data, data + height_);
        for (size_t j = 0; j < height_; ++j)
            store(mul(oriented(bins[j]), hn::Set(floats, scale)), out + lanes * j);
    }

  private:
    /// Where the vectors form whole squares, it pays to transform down them and then transpose.
    template <typename Orient>
    void run_in_squares(const cf32* in, float scale, cf32* out, Orient oriented)
    {
        const size_t height = height_;
        CVec *const twiddles = twiddles_, *const data = twiddles + height;
        fft_.stream([=](size_t j) HWY_ATTR { return oriented(load(in + lanes * j)); }, data,
                    data + height,
                    [=](size_t k, CVec bin) HWY_ATTR { data[k] = mul(bin, twiddles[k]); });
        for (size_t first = 0; first < height; first += lanes) {
            CVec square[2 * lanes];
            for (const auto part : {&CVec::re, &CVec::im}) {
                Vec rows[lanes];
#pragma GCC unroll 16
                for (size_t i = 0; i < lanes; ++i)
                    rows[i] = data[first + i].*part;
                transpose(rows);
#pragma GCC unroll 16
                for (size_t i = 0; i < lanes; ++i)
                    square[i].*part = rows[i];
            }
            const CVec* bins = across_(square, square + lanes);
            for (size_t k = 0; k < lanes; ++k)
                store(mul(oriented(bins[k]), hn::Set(floats, scale)), out + first + height * k);
        }
    }

    size_t height_;
    LaneFft fft_, across_;
    std::vector<float> memory_;
    CVec *roots_, *twiddles_;
};

/// For lengths that do not fill whole vectors: each lane takes a row.
void transform_in_lanes(const cf32* in, size_t rows, size_t length, bool inverse, float scale,
                        cf32* out)
{
    thread_local std::vector<float> memory;
    thread_local std::pair<size_t, LaneFft> kept{1, LaneFft(1)}; // Callers may hold LaneFft::kept.
    if (kept.first != length)
        kept = {length, LaneFft(length)};
    CVec* const data = vectors_in(memory, 2 * length);
    for (size_t first = 0; first < rows; first += lanes) {
        const size_t count = std::min(lanes, rows - first);
        const cf32* from[lanes]; // Spare lanes repeat the last row.
        for (size_t i = 0; i < lanes; ++i)
            from[i] = in + (first + std::min(i, count - 1)) * length;
        CVec* next = data;
        for_each_column(from, 0, length, [&](CVec column) HWY_ATTR { *next++ = column; });
        const CVec* const bins = kept.second(data, data + length);
        store_columns(out + first * length, count, length, [&](size_t k) HWY_ATTR {
            return mul(bins[inverse && k ? length - k : k], hn::Set(floats, scale));
        });
    }
}

void transform_each_row(const cf32* in, size_t rows, size_t length, bool inverse, float scale,
                        cf32* out)
{
    if (length % lanes)
        return transform_in_lanes(in, rows, length, inverse, scale, out);
    thread_local std::unique_ptr<RowFft> kept;
    if (!kept || kept->length() != length)
        kept = std::make_unique<RowFft>(length);
    RowFft& fft = *kept;
    for (size_t first = 0; first < rows * length; first += length) {
        if (inverse)
            fft.run<true>(in + first, scale, out + first);
        else
            fft.run<false>(in + first, scale, out + first);
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(transform_each_row);

void transform_rows(const cf32* in, size_t rows, size_t length, bool inverse, float scale,
                    cf32* out)
{
    HWY_DYNAMIC_DISPATCH(transform_each_row)(in, rows, length, inverse, scale, out);
}

} // namespace gr::arraysync
#endif
