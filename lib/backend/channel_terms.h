// The terms of a channel that changes while an OFDM symbol lasts. Include it after
// <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_CHANNEL_TERMS_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_CHANNEL_TERMS_H
#undef ARRAYSYNC_CHANNEL_TERMS_H
#else
#define ARRAYSYNC_CHANNEL_TERMS_H
#endif

#include <gnuradio/arraysync/matrix_product.h>
#include <gnuradio/arraysync/row_fft.h>

#include "linalg/small_matrix.h"
#include "simd/antenna_rows.h"

#include <cmath>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// The matrix in `values` whose rows have this many `columns`.
inline MatrixView rows_of(const Buffer& values, size_t columns)
{
    return {values.data(), values.size() / columns, columns};
}

inline void multiply(const MatrixView& left, const MatrixView& right, Buffer& out)
{
    multiply_matrices(left, right, out.resize(left.rows * right.columns));
}

/// Each term is a Legendre polynomial in time, times a shape in frequency. A channel is (antennas,
/// orders, shapes), and signals and spectra are rows of `fft_len`.
class ChannelTerms
{
  public:
    /// Whether rows times polynomials are laid out as (rows, orders) or as (orders, rows).
    enum Nesting { by_row, by_order };

    /// The product of polynomials `first` and `second` holds `weight` times that of `moment`.
    struct Overlap {
        size_t first, second, moment;
        float weight;
    };

    /// `by_carrier` is (length, count).
    void set(const cf32* by_carrier, size_t length, size_t count, size_t order_count)
    {
        fft_len = length;
        shapes = count;
        cf32* to = responses.resize(count * length);
        const Packing packing(count);
        for (size_t c = 0; c < length; c += lanes)
            to_antenna_rows(by_carrier + c * count, std::min(lanes, length - c), packing, to + c,
                            length, [](CVec row) HWY_ATTR { return row; });
        if (orders != order_count) {
            orders = order_count;
            find_overlaps();
        }
        d_pitch = whole_vectors(2 * length);
        d_times.resize(d_pitch);
        for (size_t i = 0; i < d_pitch; ++i)
            d_times[i] = float(int(i | 1) - int(length)) / float(length);
        d_windows.assign(moments() * d_pitch, 1);
    }

    /// Lets the polynomials' argument run from -`reach` to `reach` over the symbol.
    void stretch(double reach)
    {
        for (size_t k = 1; k < moments(); ++k) {
            const Vec up = hn::Set(floats, float(reach) / link(k));
            const Vec down = hn::Set(floats, link(k - 1) / link(k));
            for (size_t i = 0; i < d_pitch; i += lanes) {
                const Vec x = hn::Mul(up, hn::Load(floats, &d_times[i]));
                const Vec earlier = hn::Mul(down, window(k > 1 ? k - 2 : 0, i));
                hn::Store(hn::MulSub(x, window(k - 1, i), earlier), floats,
                          &d_windows[k * d_pitch + i]);
            }
        }
    }

    size_t size() const { return orders * shapes; }

    /// How many polynomials span the products of any two of the terms'.
    size_t moments() const { return 2 * orders - 1; }

    /// Each row of `in` times each of the first `count` polynomials.
    void spread(const Buffer& in, size_t count, Nesting nesting, Buffer& out) const
    {
        const size_t rows = in.size() / fft_len, width = 2 * fft_len;
        float* to = parts(out.resize(count * in.size()));
        const size_t outer = nesting == by_row ? rows : count, inner = rows + count - outer;
        for (size_t a = 0; a < outer; ++a)
            for (size_t b = 0; b < inner; ++b, to += width) {
                const float* from = parts(in.data()) + (nesting == by_row ? a : b) * width;
                const float* by = &d_windows[(nesting == by_row ? b : a) * d_pitch];
                for (size_t i = 0; i < width; i += lanes)
                    hn::StoreU(hn::Mul(hn::Load(floats, by + i), hn::LoadU(floats, from + i)),
                               floats, to + i);
            }
    }

    /// The adjoint of spread().
    void gather(const Buffer& in, size_t count, Nesting nesting, Buffer& out) const
    {
        const size_t rows = in.size() / (count * fft_len), width = 2 * fft_len, pitch = d_pitch;
        const size_t step = nesting == by_row ? width : rows * width;
        const float* windows = d_windows.data();
        float* to = parts(out.resize(rows * fft_len));
        for (size_t r = 0; r < rows; ++r, to += width) {
            const float* from = parts(in.data()) + (nesting == by_row ? count : 1) * r * width;
            for (size_t i = 0; i < width; i += lanes) {
                Vec sum = hn::LoadU(floats, from + i);
                for (size_t k = 1; k < count; ++k)
                    sum = hn::MulAdd(hn::Load(floats, windows + k * pitch + i),
                                     hn::LoadU(floats, from + k * step + i), sum);
                hn::StoreU(sum, floats, to + i);
            }
        }
    }

    /// Multiplies each row by the time from the symbol's middle, in FFT lengths.
    void weigh_by_time(Buffer& signals) const
    {
        for (size_t first = 0; first < signals.size(); first += fft_len) {
            float* HWY_RESTRICT row = parts(signals.data() + first);
            for (size_t i = 0; i < 2 * fft_len; ++i)
                row[i] *= d_times[i] / 2;
        }
    }

    /// The signal that the carriers `sent` become through each row of `filters`.
    void modulate(const Buffer& filters, const cf32* sent, Buffer& out) const
    {
        const size_t length = fft_len, size = filters.size();
        const cf32* const from = filters.data();
        cf32* const to = out.resize(size);
        for (size_t first = 0; first < size; first += length)
            for (size_t c = 0; c < length; c += lanes)
                store(mul(load(from + first + c), load(sent + c, length - c)), to + first + c);
        transform(out, true);
    }

    /// The unitary transform of each row.
    void transform(Buffer& rows, bool inverse) const
    {
        transform_rows(rows.data(), rows.size() / fft_len, fft_len, inverse,
                       1 / std::sqrt(float(fft_len)), rows.data());
    }

    size_t fft_len = 0, shapes = 0, orders = 0;
    Buffer responses; ///< (shapes, fft_len)
    std::vector<Overlap> overlaps;

  private:
    /// At unit mean square, x·P(k) = link(k + 1)·P(k + 1) + link(k)·P(k - 1).
    static float link(size_t k) { return k ? float(k) / std::sqrt(float(4 * k * k - 1)) : 0; }

    HWY_INLINE Vec window(size_t order, size_t at) const
    {
        return hn::Load(floats, &d_windows[order * d_pitch + at]);
    }

    /// The same recurrence, on the coefficients of P(first)·P(second) as `second` grows.
    void find_overlaps()
    {
        overlaps.clear();
        for (size_t first = 0; first < orders; ++first) {
            std::vector<float> now(moments() + 1), before(now);
            now[first] = 1;
            for (size_t second = 0; second < orders; ++second, std::swap(now, before))
                for (size_t s = 0; s < moments(); ++s) {
                    if (now[s] > 1e-4f)
                        overlaps.push_back({first, second, s, now[s]});
                    const float times_x = link(s + 1) * now[s + 1] + (s ? link(s) * now[s - 1] : 0);
                    before[s] = (times_x - link(second) * before[s]) / link(second + 1);
                }
        }
    }

    size_t d_pitch = 0;
    // Each sample's value stands twice, for its real and its imaginary part.
    AlignedVector<float> d_times, d_windows;
};

/// to += weight·from, on blocks of `size` by `size` whose rows lie these steps apart.
inline void add_block(const cf32* from, size_t from_step, float weight, size_t size, cf32* to,
                      size_t to_step)
{
    for (size_t r = 0; r < size; ++r, from += from_step, to += to_step)
        for (size_t i = 0; i < 2 * size; i += lanes) {
            const size_t left = 2 * size - i;
            store_first(hn::MulAdd(hn::Set(floats, weight), load_first(parts(from) + i, left),
                                   load_first(parts(to) + i, left)),
                        left, parts(to) + i);
        }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
