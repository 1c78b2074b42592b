// One Fourier transform in each vector lane, for kernels that fuse it with what comes before and
// after. Include it after <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_LANE_FFT_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_LANE_FFT_H
#undef ARRAYSYNC_LANE_FFT_H
#else
#define ARRAYSYNC_LANE_FFT_H
#endif

#include "simd/buffer.h"
#include "simd/phasor.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Unscaled forward transforms of any length, by Stockham's algorithm. For an inverse, read the
/// result backwards. A prime factor p costs p operations a sample.
class LaneFft
{
  public:
    explicit LaneFft(size_t length) : roots_(length)
    {
        fill_phasors(-1.0 / double(length), 1, length, roots_.data());
    }

    /// This thread's transform of `length`, valid until it asks for another length.
    static const LaneFft& kept(size_t length)
    {
        thread_local LaneFft fft(length);
        if (fft.roots_.size() != length)
            fft = LaneFft(length);
        return fft;
    }

    /// Overwrites both buffers, and returns the one that holds the transform of `data`.
    CVec* operator()(CVec* data, CVec* spare) const
    {
        return passes(data, spare, roots_.size(), 1);
    }

    /// Transforms the values `source(n)` and gives each bin to `sink(k, value)`, in no set order.
    /// For multiples of 64 both are fused with the passes. The first call of `sink` comes
    /// after the last of `source`, and it may write to entry k of the overwritten `work` or
    /// `spare`.
    template <typename Source, typename Sink>
    HWY_INLINE void stream(Source source, CVec* work, CVec* spare, Sink sink) const
    {
        const size_t length = roots_.size(), eighth = length / 8;
        if (length % 64) {
            for (size_t n = 0; n < length; ++n)
                work[n] = source(n);
            const CVec* bins = (*this)(work, spare);
            for (size_t k = 0; k < length; ++k)
                sink(k, bins[k]);
            return;
        }
        CVec x[8];
        const cf32* const roots = roots_.data();
        for (size_t i = 0; i < eighth; ++i) {
#pragma GCC unroll 8
            for (size_t j = 0; j < 8; ++j)
                x[j] = source(i + j * eighth);
            butterfly_8(x);
#pragma GCC unroll 8
            for (size_t j = 0; j < 8; ++j)
                work[8 * i + j] = j ? mul(x[j], splat(roots[i * j])) : x[j];
        }
        const CVec* last = eighth > 8 ? passes(work, spare, eighth, 8, 8) : work;
        for (size_t i = 0; i < eighth; ++i) {
#pragma GCC unroll 8
            for (size_t j = 0; j < 8; ++j)
                x[j] = last[i + j * eighth];
            butterfly_8(x);
#pragma GCC unroll 8
            for (size_t j = 0; j < 8; ++j)
                sink(i + j * eighth, x[j]);
        }
    }

  private:
    /// Reduces `stride` transforms of length `left` to ones of length `until`.
    CVec* passes(CVec* data, CVec* spare, size_t left, size_t stride, size_t until = 1) const
    {
        for (size_t factor = left / until; factor > 1; std::swap(data, spare)) {
            size_t radix = factor % 4 ? 2 : 4;
            while (factor % radix)
                ++radix;
            factor /= radix, left /= radix;
            if (radix == 4)
                radix_4(data, spare, left, stride);
            else if (radix == 2)
                radix_2(data, spare, left, stride);
            else
                odd_radix(data, spare, left, stride, radix);
            stride *= radix;
        }
        return data;
    }

    static HWY_INLINE void butterfly_4(CVec& x0, CVec& x1, CVec& x2, CVec& x3)
    {
        const CVec a = add(x0, x2), b = sub(x0, x2), c = add(x1, x3), d = sub(x1, x3);
        x0 = add(a, c), x1 = {hn::Add(b.re, d.im), hn::Sub(b.im, d.re)};
        x2 = sub(a, c), x3 = {hn::Sub(b.re, d.im), hn::Add(b.im, d.re)};
    }

    static HWY_INLINE void butterfly_8(CVec* x)
    {
        butterfly_4(x[0], x[2], x[4], x[6]);
        butterfly_4(x[1], x[3], x[5], x[7]);
        const CVec even[4] = {x[0], x[2], x[4], x[6]}, first = x[1], middle = x[5];
        // The odd bins times (1 - j) and (-1 - j).
        const CVec one = {hn::Add(x[3].re, x[3].im), hn::Sub(x[3].im, x[3].re)};
        const Vec three_re = hn::Sub(x[7].im, x[7].re), less_three_im = hn::Add(x[7].re, x[7].im);
        const Vec root = hn::Set(floats, float(M_SQRT1_2));
        x[0] = add(even[0], first), x[4] = sub(even[0], first);
        x[1] = {hn::MulAdd(one.re, root, even[1].re), hn::MulAdd(one.im, root, even[1].im)};
        x[5] = {hn::NegMulAdd(one.re, root, even[1].re), hn::NegMulAdd(one.im, root, even[1].im)};
        x[2] = {hn::Add(even[2].re, middle.im), hn::Sub(even[2].im, middle.re)};
        x[6] = {hn::Sub(even[2].re, middle.im), hn::Add(even[2].im, middle.re)};
        x[3] = {hn::MulAdd(three_re, root, even[3].re),
                hn::NegMulAdd(less_three_im, root, even[3].im)};
        x[7] = {hn::NegMulAdd(three_re, root, even[3].re),
                hn::MulAdd(less_three_im, root, even[3].im)};
    }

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
                CVec y0 = x[0], y1 = x[quarter], y2 = x[2 * quarter], y3 = x[3 * quarter];
                butterfly_4(y0, y1, y2, y3);
                y[0] = y0;
                y[stride] = first ? mul(y1, w1) : y1;
                y[2 * stride] = first ? mul(y2, w2) : y2;
                y[3 * stride] = first ? mul(y3, w3) : y3;
            }
        }
    }

    void radix_2(const CVec* HWY_RESTRICT in, CVec* HWY_RESTRICT out, size_t groups,
                 size_t stride) const
    {
        const size_t half = groups * stride;
        for (size_t first = 0; first < half; first += stride) {
            const CVec root = splat(roots_[first]);
            for (size_t i = first; i < first + stride; ++i) {
                const CVec difference = sub(in[i], in[i + half]);
                out[first + i] = add(in[i], in[i + half]);
                out[first + i + stride] = first ? mul(difference, root) : difference;
            }
        }
    }

    /// Bins k and radix - k come from the same sums and differences of mirrored inputs.
    void odd_radix(const CVec* in, CVec* out, size_t groups, size_t stride, size_t radix) const
    {
        const size_t part = groups * stride;
        for (size_t first = 0; first < part; first += stride)
            for (size_t i = 0; i < stride; ++i) {
                const CVec* const x = in + first + i;
                CVec* const y = out + radix * first + i;
                CVec all = x[0];
                for (size_t k = 1; 2 * k < radix; ++k) {
                    CVec even = x[0], odd = zeros();
                    for (size_t j = 1, power = k; 2 * j < radix; ++j) {
                        const CVec early = x[j * part], late = x[(radix - j) * part];
                        const CVec sum = add(early, late), difference = sub(early, late);
                        const CVec root = splat(roots_[power * part]);
                        even = {hn::MulAdd(sum.re, root.re, even.re),
                                hn::MulAdd(sum.im, root.re, even.im)};
                        odd = {hn::NegMulAdd(difference.im, root.im, odd.re),
                               hn::MulAdd(difference.re, root.im, odd.im)};
                        all = k == 1 ? add(all, sum) : all;
                        power += power + k < radix ? k : k - radix;
                    }
                    y[k * stride] = mul(add(even, odd), splat(roots_[k * first]));
                    y[(radix - k) * stride] =
                        mul(sub(even, odd), splat(roots_[(radix - k) * first]));
                }
                y[0] = all;
            }
    }

    std::vector<cf32> roots_;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
