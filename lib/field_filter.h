// The steps of the Kalman filter in field_tracker.h. Include it after <hwy/foreach_target.h>, as
// simd.h.
#if defined(ARRAYSYNC_FIELD_FILTER_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_FIELD_FILTER_H
#undef ARRAYSYNC_FIELD_FILTER_H
#else
#define ARRAYSYNC_FIELD_FILTER_H
#endif

#include <gnuradio/arraysync/derotate.h>
#include <gnuradio/arraysync/field_tracker.h>

#include "prefetch.h"
#include "varying_channel.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// States are (groups, modes, shapes) and channels (groups·antennas, orders·shapes).
class FieldFilter
{
  public:
    void begin(const FieldModel& model, const FieldWaveform& waveform, const FieldFrame& frame)
    {
        d_model = model;
        d_waveform = waveform;
        d_frame = frame;
        varying.set(waveform.shapes, waveform.fft_len, waveform.shape_count, model.orders);
    }

    size_t antennas() const { return d_frame.groups * d_model.antennas; }

    /// Makes `symbol` the present one, and fills `samples`, with no phase removed at its middle.
    void open(size_t symbol, double doppler, double cfo)
    {
        const size_t length = d_waveform.fft_len, columns = antennas();
        d_step = std::min(symbol, d_model.steps - 1);
        // Beyond this the polynomials are too far from orthogonal.
        varying.stretch(std::clamp(doppler / d_model.doppler, -1.5, 1.5));
        d_cycles.assign(columns, cfo / double(length));
        derotate(d_frame.samples + symbol * d_waveform.symbol_len * columns, columns, length,
                 columns, d_cycles.data(), (1 - double(length)) / 2,
                 samples.resize(length * columns));
        const bool more = symbol + 1 < d_waveform.training_symbols + d_waveform.data_symbols;
        d_next = {d_frame.samples + more * (symbol + 1) * d_waveform.symbol_len * columns,
                  more * length * columns};
    }

    /// Says what the present symbol carries, and fills `regressors`.
    void assume(const cf32* sent)
    {
        varying.regressors(sent, regressors);
        d_gram.set(view(regressors.data(), d_waveform.fft_len, varying.terms()), 3 * antennas());
    }

    /// The regressors' correlation with `signal` (fft_len, antennas), shaped as a channel.
    void correlate(const Buffer& signal, Buffer& out) const
    {
        const auto by_time = view(signal.data(), d_waveform.fft_len, antennas());
        d_gram.conjugate().multiply(by_time.transposed(), out);
    }

    /// The correlation that `channel` would cause.
    void expect(const Buffer& channel, Buffer& out) { d_gram.multiply(channel, out); }

    /// The `a` of the update that `correlation` calls for, if the regressors were orthogonal.
    void project(const Buffer& correlation, Buffer& a) const
    {
        apply(of_step(d_model.heard, rows()), true, correlation, a);
    }

    /// Corrects `a` for the actual regressors, until its error has a mean power of `enough`.
    void refine(Buffer& a, float enough)
    {
        const auto normal = [&](const Buffer& in, Buffer& out) {
            apply(of_step(d_model.heard, rows()), false, in, d_channel);
            expect(d_channel, d_correlation);
            accumulate(d_correlation, -d_model.energy[d_step], d_channel);
            project(d_correlation, out);
            accumulate(out, 1, in);
        };
        d_solver.solve(normal, a, enough);
    }

    void observe(const Buffer& state, Buffer& channel) const
    {
        apply({d_model.observe, rows(), d_model.variants}, false, state, channel);
    }

    void differentiate(const Buffer& state, Buffer& out) const
    {
        apply({d_model.gradient, d_model.modes, 1}, false, state, out);
    }

    /// out = matrix·in, with one of the model's `root`, `pull` and `information`.
    void transform(const float* matrices, const Buffer& in, Buffer& out) const
    {
        apply(of_step(matrices, d_model.modes), false, in, out);
    }

    /// Moves the array on by `distance`.
    void slide(Buffer& state, double distance)
    {
        const Matrices to_waves{d_model.to_waves, 2 * d_model.waves, 1};
        const size_t width = 2 * d_waveform.shape_count, half = d_model.waves * width;
        apply(to_waves, false, state, d_channel);
        for (size_t q = 0; q < d_model.waves; ++q) {
            const float angle = d_model.wavenumbers[q] * float(distance);
            const float cosine = std::cos(angle), sine = std::sin(angle);
            for (size_t g = 0; g < d_frame.groups; ++g) {
                float* HWY_RESTRICT a = parts(d_channel.data()) + 2 * g * half + q * width;
                float* HWY_RESTRICT b = a + half;
                for (size_t i = 0; i < width; ++i) {
                    const float turned = cosine * a[i] + sine * b[i];
                    b[i] = cosine * b[i] - sine * a[i];
                    a[i] = turned;
                }
            }
        }
        apply(to_waves, true, d_channel, state);
    }

    /// Each antenna's weight while the channel is only predicted.
    void trust(std::vector<float>& out) const
    {
        const size_t count = d_model.variants * d_model.antennas;
        out.resize(antennas());
        for (size_t m = 0; m < out.size(); m += count)
            std::copy_n(d_model.trust + d_step * count, count, &out[m]);
    }

    VaryingChannel varying;
    Buffer samples, regressors;

  private:
    /// The next symbol is fetched bit by bit between the products, which hide the wait.
    static constexpr size_t lines_a_product = 16;

    /// One (rows, modes) matrix for each variant.
    struct Matrices {
        const float* data;
        size_t rows, variants;
    };

    size_t rows() const { return d_model.antennas * d_model.orders; }

    Matrices of_step(const float* all, size_t rows) const
    {
        return {all + d_step * d_model.variants * rows * d_model.modes, rows, d_model.variants};
    }

    void apply(Matrices matrices, bool transpose, const Buffer& in, Buffer& out) const
    {
        const size_t shapes = d_waveform.shape_count, size = matrices.rows * d_model.modes;
        auto matrix = view(matrices.data, matrices.rows, d_model.modes);
        if (transpose)
            matrix = matrix.transposed();
        out.resize(d_frame.groups * matrix.rows * shapes);
        for (size_t g = 0; g < d_frame.groups; ++g) {
            for (size_t line = 0; line < lines_a_product; ++line)
                d_next.step();
            matrix.data = matrices.data + (matrices.variants > 1 ? g * size : 0);
            multiply(matrix, in.data() + g * matrix.columns * shapes, shapes,
                     out.data() + g * matrix.rows * shapes);
        }
    }

    FieldModel d_model{};
    FieldWaveform d_waveform{};
    FieldFrame d_frame{};
    size_t d_step = 0;
    mutable Prefetcher d_next{nullptr, 0};
    std::vector<double> d_cycles;
    Buffer d_channel, d_correlation;
    Gram d_gram;
    Solver d_solver;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
