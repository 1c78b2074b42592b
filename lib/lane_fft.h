// One Fourier transform in each vector lane, for kernels that fuse it with what comes before and
// after. Include it after <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_LANE_FFT_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_LANE_FFT_H
#undef ARRAYSYNC_LANE_FFT_H
#else
#define ARRAYSYNC_LANE_FFT_H
#endif

#include "simd.h"

#include <cmath>
#include <cstdint>
#include <vector>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Aligned room for `count` vectors in `memory`, which only ever grows.
HWY_INLINE CVec* vectors_in(std::vector<float>& memory, size_t count)
{
    memory.resize(std::max(memory.size(), 2 * lanes * (count + 1)));
    const auto address = reinterpret_cast<std::uintptr_t>(memory.data());
    return reinterpret_cast<CVec*>(address + sizeof(CVec) - address % sizeof(CVec));
}

/// out[n] = scale · exp(j2π·cycles·n) for n below `count`.
inline void fill_phasors(double cycles, double scale, size_t count, cf32* out)
{
    const std::complex<double> step(std::cos(2 * M_PI * cycles), std::sin(2 * M_PI * cycles));
    std::complex<double> phasor = scale;
    for (size_t n = 0; n < count; ++n, phasor *= step)
        out[n] = cf32(phasor);
}

/// Unscaled forward transforms of any length, by Stockham's algorithm. For an inverse, read the
/// result backwards. A prime factor p costs p operations a sample.
class LaneFft
{
  public:
    explicit LaneFft(size_t length) : roots_(length)
    {
        fill_phasors(-1.0 / double(length), 1, length, roots_.data());
    }

    /// Overwrites both buffers, and returns the one that holds the transform of `data`.
    CVec* operator()(CVec* data, CVec* spare) const
    {
        for (size_t left = roots_.size(), stride = 1; left > 1; std::swap(data, spare)) {
            size_t radix = left % 4 ? 2 : 4;
            while (left % radix)
                ++radix;
            left /= radix;
            if (radix == 4)
                radix_4(data, spare, left, stride);
            else if (radix == 2 && left == 1)
                last_radix_2(data, spare, stride);
            else
                any_radix(data, spare, left, stride, radix);
            stride *= radix;
        }
        return data;
    }

  private:
    void radix_4(const CVec* HWY_RESTRICT in, CVec* HWY_RESTRICT out, size_t groups,
                 size_t stride) const
    {
        const size_t quarter = groups * stride;
        for (size_t first = 0; first < quarter; first += stride) {
            const CVec w1 = splat(roots_[first]), w2 = splat(roots_[2 * first]),
                       w3 = splat(roots_[3 * first]);
            const CVec* x = in + first;
            CVec* y = out + 4 * first;
            for (size_t i = 0; i < stride; ++i, ++x, ++y) {
                const CVec a = add(x[0], x[2 * quarter]), b = sub(x[0], x[2 * quarter]);
                const CVec c = add(x[quarter], x[3 * quarter]), d = sub(x[quarter], x[3 * quarter]);
                const CVec y1 = {hn::Add(b.re, d.im), hn::Sub(b.im, d.re)}, y2 = sub(a, c),
                           y3 = {hn::Sub(b.re, d.im), hn::Add(b.im, d.re)};
                y[0] = add(a, c);
                y[stride] = first ? mul(y1, w1) : y1;
                y[2 * stride] = first ? mul(y2, w2) : y2;
                y[3 * stride] = first ? mul(y3, w3) : y3;
            }
        }
    }

    static void last_radix_2(const CVec* HWY_RESTRICT in, CVec* HWY_RESTRICT out, size_t half)
    {
        for (size_t i = 0; i < half; ++i) {
            out[i] = add(in[i], in[i + half]);
            out[i + half] = sub(in[i], in[i + half]);
        }
    }

    void any_radix(const CVec* in, CVec* out, size_t groups, size_t stride, size_t radix) const
    {
        const size_t part = groups * stride;
        for (size_t first = 0; first < part; first += stride)
            for (size_t k = 0; k < radix; ++k) {
                const CVec root = splat(roots_[k * part]), twiddle = splat(roots_[k * first]);
                for (size_t i = 0; i < stride; ++i) {
                    CVec sum = in[first + i + (radix - 1) * part];
                    for (size_t j = radix - 1; j-- > 0;) // Horner's rule
                        sum = mul_add(sum, root, in[first + i + j * part]);
                    out[radix * first + k * stride + i] = mul(sum, twiddle);
                }
            }
    }

    std::vector<cf32> roots_;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
