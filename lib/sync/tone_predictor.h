// Linear prediction of a sum of tones, in double precision. Include it after
// <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_TONE_PREDICTOR_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_TONE_PREDICTOR_H
#undef ARRAYSYNC_TONE_PREDICTOR_H
#else
#define ARRAYSYNC_TONE_PREDICTOR_H
#endif

#include "simd/aligned_vector.h"
#include "simd/simd.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

using cf64 = std::complex<double>;
constexpr hn::ScalableTag<double> doubles{};
constexpr size_t double_lanes = hn::MaxLanes(doubles);

struct WideVec {
    hn::Vec<hn::ScalableTag<double>> re, im;
};

HWY_INLINE WideVec wide_splat(cf64 value)
{
    return {hn::Set(doubles, value.real()), hn::Set(doubles, value.imag())};
}

HWY_INLINE WideVec mul_add(WideVec a, WideVec b, WideVec sum)
{
    return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
            hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
}

HWY_INLINE cf64 total(WideVec v)
{
    return {hn::GetLane(hn::SumOfLanes(doubles, v.re)), hn::GetLane(hn::SumOfLanes(doubles, v.im))};
}

/// Complex numbers in double precision, with two vectors of zeros behind them.
class WideArray
{
  public:
    void clear(size_t count)
    {
        d_re.assign(count + 2 * double_lanes, 0);
        d_im.assign(count + 2 * double_lanes, 0);
    }

    HWY_INLINE cf64 get(size_t i) const { return {d_re[i], d_im[i]}; }
    HWY_INLINE void set(size_t i, cf64 value) { d_re[i] = value.real(), d_im[i] = value.imag(); }

    HWY_INLINE WideVec load(size_t first) const
    {
        return {hn::LoadU(doubles, &d_re[first]), hn::LoadU(doubles, &d_im[first])};
    }

    HWY_INLINE void store(size_t first, WideVec v)
    {
        hn::StoreU(v.re, doubles, &d_re[first]);
        hn::StoreU(v.im, doubles, &d_im[first]);
    }

  private:
    AlignedVector<double> d_re, d_im;
};

/// For A[n, k] = z_kⁿ/√length, the matrix T = A·Aᴴ + ridge·I is Toeplitz. This holds the
/// polynomial g with g[0] = 1 and T·conj(g) = (error, 0, 0, ...), by Levinson's recursion.
class TonePredictor
{
  public:
    /// `nodes` are the `count` z_k: on the unit circle, or zero for a tone that is left out.
    void set(const WideArray& nodes, size_t count, size_t length, double ridge)
    {
        d_length = length;
        correlate(nodes, count, ridge);
        d_forward.clear(length), d_backward.clear(length);
        d_forward.set(0, 1), d_backward.set(length - 1, 1);
        d_error = d_lags.get(0).real();
        // The backward predictor ends at a fixed place, so that delaying it moves nothing.
        for (size_t order = 1, start = length - 1; order < length; ++order) {
            WideVec sum = wide_splat(0);
            for (size_t i = 0; i < order; i += double_lanes)
                sum = mul_add(d_lags.load(i + 1), d_backward.load(start + i), sum);
            const cf64 reflection = total(sum) * (-1 / d_error);
            const WideVec ahead = wide_splat(std::conj(reflection)), back = wide_splat(reflection);
            --start;
            for (size_t i = 0; i <= order; i += double_lanes) {
                const WideVec forward = d_forward.load(i), backward = d_backward.load(start + i);
                d_forward.store(i, mul_add(ahead, backward, forward));
                d_backward.store(start + i, mul_add(back, forward, backward));
            }
            d_error *= 1 - std::norm(reflection);
        }
    }

    double error() const { return d_error; }
    cf64 coefficient(size_t n) const { return d_forward.get(n); }

    /// g and its derivative at `count` points.
    void evaluate(const WideArray& points, size_t count, WideArray& values,
                  WideArray& derivatives) const
    {
        values.clear(count), derivatives.clear(count);
        // Two at a time, since each waits for its own last product.
        for (size_t k = 0, other = double_lanes; k < count; k += 2 * other) {
            const WideVec point[] = {points.load(k), points.load(k + other)};
            WideVec value[] = {wide_splat(0), wide_splat(0)}, derivative[] = {value[0], value[0]};
            for (size_t n = d_length; n-- > 0;)
                for (size_t i = 0; i < 2; ++i) {
                    derivative[i] = mul_add(point[i], derivative[i], value[i]);
                    value[i] = mul_add(point[i], value[i], wide_splat(coefficient(n)));
                }
            for (size_t i = 0; i < 2; ++i)
                values.store(k + i * other, value[i]),
                    derivatives.store(k + i * other, derivative[i]);
        }
    }

  private:
    /// T's first column.
    void correlate(const WideArray& nodes, size_t count, double ridge)
    {
        d_lags.clear(d_length), d_powers.clear(count);
        for (size_t k = 0; k < count; ++k)
            d_powers.set(k, std::norm(nodes.get(k)) / double(d_length));
        for (size_t lag = 0; lag < d_length; ++lag) {
            WideVec sum = wide_splat(0);
            for (size_t k = 0; k < count; k += double_lanes) {
                const WideVec power = d_powers.load(k);
                sum = {hn::Add(sum.re, power.re), hn::Add(sum.im, power.im)};
                d_powers.store(k, mul_add(power, nodes.load(k), wide_splat(0)));
            }
            d_lags.set(lag, total(sum) + (lag ? 0 : ridge));
        }
    }

    size_t d_length = 0;
    double d_error = 0;
    WideArray d_lags, d_powers, d_forward, d_backward;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
