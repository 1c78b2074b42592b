// The steps of the Kalman filter in field_tracker.h. Include it after <hwy/foreach_target.h>, as
// simd.h.
#if defined(ARRAYSYNC_FIELD_FILTER_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_FIELD_FILTER_H
#undef ARRAYSYNC_FIELD_FILTER_H
#else
#define ARRAYSYNC_FIELD_FILTER_H
#endif

#include <gnuradio/arraysync/field_tracker.h>

#include "backend/varying_channel.h"
#include "simd/antenna_rows.h"
#include "simd/phasor.h"
#include "simd/prefetch.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

constexpr float two_pi = float(2 * M_PI);
// The solver stops at these shares of the noise. The training's fit also measures the noise.
constexpr float data_tolerance = 0.3f, training_tolerance = 0.05f;

/// States are (groups, modes, shapes) and channels (groups·antennas, orders·shapes).
class FieldFilter
{
  public:
    void begin(const FieldModel& model, const FieldWaveform& waveform, const FieldFrame& frame)
    {
        d_model = model;
        d_waveform = waveform;
        d_frame = frame;
        terms.set(waveform.shapes, waveform.fft_len, waveform.shape_count, model.orders);
    }

    size_t antennas() const { return d_frame.groups * d_model.antennas; }

    /// Makes `symbol` the present one, and fills `samples`, with no phase removed at its middle.
    void open(size_t symbol, double doppler, double cfo)
    {
        const size_t length = d_waveform.fft_len, columns = antennas();
        d_step = std::min(symbol, d_model.steps - 1);
        // Beyond this the polynomials are too far from orthogonal.
        terms.stretch(std::clamp(doppler / d_model.doppler, -1.5, 1.5));
        const cf32* const body = d_frame.samples + symbol * d_waveform.symbol_len * columns;
        cf32* const rows = samples.resize(columns * length);
        const Packing packing(columns);
        for (size_t n = 0; n < length; n += lanes) {
            const Vec times = hn::Iota(floats, float(n) + (1 - float(length)) / 2);
            const CVec turn = phasor(hn::Mul(times, hn::Set(floats, float(-cfo / double(length)))));
            to_antenna_rows(body + n * columns, std::min(lanes, length - n), packing, rows + n,
                            length, [&](CVec row) HWY_ATTR { return mul(row, turn); });
        }
        const bool more = symbol + 1 < d_waveform.training_symbols + d_waveform.data_symbols;
        d_next = {d_frame.samples + more * (symbol + 1) * d_waveform.symbol_len * columns,
                  more * length * columns};
    }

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
            regressors.expect(d_channel, d_correlation);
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
        cf32* const turns = d_correlation.resize(d_model.waves);
        for (size_t q = 0; q < d_model.waves; q += lanes) {
            const Vec wavenumbers = load_first(d_model.wavenumbers + q, d_model.waves - q);
            store(phasor(hn::Mul(wavenumbers, hn::Set(floats, float(distance / (2 * M_PI))))),
                  turns + q);
        }
        for (size_t q = 0; q < d_model.waves; ++q) {
            const float cosine = turns[q].real(), sine = turns[q].imag();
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

    ChannelTerms terms;
    SymbolRegressors regressors{terms};
    SymbolEqualiser equaliser{terms};
    Buffer samples; ///< (antennas, fft_len)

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
        RealView matrix{matrices.data, matrices.rows, d_model.modes};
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
    Buffer d_channel, d_correlation;
    Solver d_solver;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
