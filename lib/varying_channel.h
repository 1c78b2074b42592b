// One OFDM symbol through a channel that changes while it lasts. Include it after
// <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_VARYING_CHANNEL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_VARYING_CHANNEL_H
#undef ARRAYSYNC_VARYING_CHANNEL_H
#else
#define ARRAYSYNC_VARYING_CHANNEL_H
#endif

#include "lane_fft.h"
#include "small_matrix.h"

#include <optional>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// A channel is (antennas, orders·shapes): each term is a Legendre polynomial in time, times a
/// shape in frequency. The samples (fft_len, antennas) are regressors · channelᵀ.
class VaryingChannel
{
  public:
    /// `shapes` is (fft_len, count).
    void set(const cf32* shapes, size_t fft_len, size_t count, size_t orders)
    {
        if (fft_len != d_length)
            d_fft.emplace(fft_len);
        d_length = fft_len;
        d_count = count;
        d_orders = orders;
        std::copy_n(shapes, fft_len * count, d_shapes.resize(fft_len * count));
        const size_t chunks = (count + lanes - 1) / lanes;
        d_work = vectors_in(d_memory, (2 + chunks) * fft_len);
        d_lanes = d_work + 2 * fft_len;
        const Vec unitary = hn::Set(floats, 1 / std::sqrt(float(fft_len)));
        for (size_t b = 0, i = 0; b < count; b += lanes)
            for (size_t c = 0; c < fft_len; ++c)
                d_lanes[i++] = mul(first_lanes(load(d_shapes.data() + c * count + b), b), unitary);
    }

    /// Lets the polynomials' argument run from -`reach` to `reach` over the symbol.
    void stretch(double reach)
    {
        d_windows.resize(d_length * d_orders);
        for (size_t k = 0; k < d_orders; ++k) {
            // The recurrence of the Legendre polynomials of unit mean square.
            const auto link = [](double i) { return i / std::sqrt(4 * i * i - 1); };
            const float up = k ? float(1 / link(double(k))) : 0;
            const float down = k > 1 ? float(link(double(k - 1))) : 0;
            const float step = float(reach) / float(d_length);
            for (size_t n = 0; n < d_length; ++n) {
                float* p = &d_windows[n * d_orders];
                const float x = step * (float(2 * n + 1) - float(d_length));
                p[k] = k ? up * (x * p[k - 1] - (k > 1 ? down * p[k - 2] : 0)) : 1;
            }
        }
    }

    size_t terms() const { return d_orders * d_count; }

    /// `out` (fft_len, terms) gets what the carriers `sent` become through each term.
    void regressors(const cf32* sent, Buffer& out)
    {
        const size_t stride = (d_count + lanes - 1) / lanes * lanes;
        cf32* delayed = d_staging.resize(d_length * stride);
        for (size_t b = 0; b < d_count; b += lanes) {
            const CVec* shapes = d_lanes + b / lanes * d_length;
            for (size_t c = 0; c < d_length; ++c)
                d_work[c] = mul(shapes[c], splat(sent[c]));
            const CVec* backwards = (*d_fft)(d_work, d_work + d_length);
            for (size_t n = 0; n < d_length; ++n)
                store(backwards[n ? d_length - n : 0], delayed + n * stride + b);
        }
        float* to = parts(out.resize(d_length * terms()));
        for (size_t n = 0; n < d_length; ++n)
            for (size_t k = 0; k < d_orders; ++k, to += 2 * d_count) {
                const Vec window = hn::Set(floats, d_windows[n * d_orders + k]);
                const float* from = parts(delayed + n * stride);
                for (size_t i = 0; i < 2 * d_count; i += lanes)
                    hn::StoreU(hn::Mul(window, hn::LoadU(floats, from + i)), floats, to + i);
            }
    }

    /// The least-squares `symbols` (fft_len) on the `used` carriers, with antenna m weighted by
    /// `trust`[m]. `gain` gets each carrier's weighted channel power.
    void equalise(const Buffer& samples, const Buffer& channel, const float* trust,
                  const float* used, float noise, Buffer& symbols, float* gain)
    {
        const size_t antennas = channel.size() / terms();
        weigh(channel, trust, d_weighted);
        d_gram.set(view(d_weighted.data(), antennas * d_orders, d_count), d_length);
        d_gram.multiply(d_shapes, d_image);
        d_scale.resize(d_length);
        for (size_t c = 0; c < d_length; ++c) {
            Vec sum = hn::Zero(floats);
            const float *a = parts(d_image.data() + c * d_count),
                        *b = parts(d_shapes.data() + c * d_count);
            for (size_t i = 0; i < 2 * d_count; i += lanes) {
                const Vec term = hn::Mul(hn::LoadU(floats, a + i), hn::LoadU(floats, b + i));
                sum = hn::Add(sum, hn::IfThenElseZero(hn::FirstN(floats, 2 * d_count - i), term));
            }
            gain[c] = used[c] * total(sum);
            d_scale[c] = gain[c] > 1e-20f ? 1 / std::sqrt(gain[c]) : 0;
        }
        d_gram.set(view(d_weighted.data(), antennas, terms()), 2 * d_length);
        weigh(d_weighted, trust, d_regressors);
        d_matched.set(view(d_regressors.data(), antennas, terms()), true);
        d_matched.multiply(view(samples.data(), d_length, antennas), d_image);
        match(d_image, symbols);
        const auto normal = [&](const Buffer& in, Buffer& out) {
            out.assign(in);
            apply_scale(out);
            regressors(out.data(), d_regressors);
            d_gram.multiply(d_regressors, d_image);
            match(d_image, out);
        };
        d_solver.solve(normal, symbols, 0.3f * noise);
        apply_scale(symbols);
    }

  private:
    CVec first_lanes(CVec v, size_t first_shape) const
    {
        const auto wanted = hn::FirstN(floats, std::min(lanes, d_count - first_shape));
        return {hn::IfThenElseZero(wanted, v.re), hn::IfThenElseZero(wanted, v.im)};
    }

    /// Scales each antenna's row by the square root of its trust.
    void weigh(const Buffer& channel, const float* trust, Buffer& out) const
    {
        const size_t width = 2 * terms();
        float* to = parts(out.resize(channel.size()));
        for (size_t m = 0; m < channel.size() / terms(); ++m) {
            const Vec weight = hn::Set(floats, std::sqrt(trust[m]));
            const float* from = parts(channel.data()) + m * width;
            for (size_t i = 0; i < width; i += lanes)
                hn::StoreU(hn::Mul(weight, hn::LoadU(floats, from + i)), floats,
                           to + m * width + i);
        }
    }

    void apply_scale(Buffer& carriers) const
    {
        for (size_t c = 0; c < d_length; ++c)
            carriers.data()[c] *= d_scale[c];
    }

    /// The adjoint of regressors(), scaled to give the normal equations a unit diagonal.
    void match(const Buffer& terms, Buffer& out)
    {
        float* summed = parts(d_staging.resize(d_length * d_count));
        for (size_t n = 0; n < d_length; ++n)
            for (size_t i = 0; i < 2 * d_count; i += lanes) {
                Vec sum = hn::Zero(floats);
                for (size_t k = n * d_orders; k < (n + 1) * d_orders; ++k)
                    sum = hn::MulAdd(hn::Set(floats, d_windows[k]),
                                     hn::LoadU(floats, parts(terms.data() + k * d_count) + i), sum);
                hn::StoreU(sum, floats, summed + 2 * n * d_count + i);
            }
        cf32* carriers = out.resize(d_length);
        std::fill_n(carriers, d_length, cf32());
        for (size_t b = 0; b < d_count; b += lanes) {
            for (size_t n = 0; n < d_length; ++n)
                d_work[n] = first_lanes(load(d_staging.data() + n * d_count + b), b);
            const CVec* spectra = (*d_fft)(d_work, d_work + d_length);
            const CVec* shapes = d_lanes + b / lanes * d_length;
            for (size_t c = 0; c < d_length; ++c)
                carriers[c] += total(conj_mul_add(shapes[c], spectra[c], zeros()));
        }
        apply_scale(out);
    }

    size_t d_length = 0, d_count = 0, d_orders = 0;
    std::optional<LaneFft> d_fft;
    std::vector<float> d_memory, d_windows, d_scale;
    CVec* d_work = nullptr;  // two symbols
    CVec* d_lanes = nullptr; // the shapes, one to a lane: (chunks, fft_len)
    Buffer d_shapes, d_staging, d_weighted, d_regressors, d_image;
    Factor d_matched;
    Gram d_gram;
    Solver d_solver;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
