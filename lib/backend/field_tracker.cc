#include <gnuradio/arraysync/field_tracker.h>

#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "backend/field_tracker.cc"
#include <hwy/foreach_target.h>

#include "backend/field_filter.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

using Pair = std::array<double, 2>; // position and phase in turns, or their rates

// How far, in wavelengths or turns, a prediction is expected to be out.
constexpr double expected_slip = 0.03;

/// A thread's memory.
struct Workspace {
    FieldFilter filter;
    Buffer state, updated, prior, channel, correlation, expected, a, scratch;
    Buffer soft, decided, earlier, sent; // `sent` is `decided` as the clock's drift delays it
    Buffer ramp;                         // which that multiplies each carrier by
    Buffer moves[2], pulls[2];
    std::vector<float> trust, snr;
};

Workspace& workspace(const FieldModel& model, const FieldWaveform& waveform,
                     const FieldFrame& frame)
{
    thread_local Workspace space;
    space.filter.begin(model, waveform, frame);
    return space;
}

/// The slopes of lines through the position and the phase, from the start's own slopes on.
class Odometer
{
  public:
    Odometer(Pair start, double stride) : rates(start), d_start(start), d_stride(stride) {}

    void move(Pair change) { d_place = {d_place[0] + change[0], d_place[1] + change[1]}; }

    void record()
    {
        const double time = d_count++ * d_stride;
        const double spread = d_stride * d_stride * d_count * (d_count * d_count - 1) / 12;
        // A quarter of the spread of the times in one symbol, as beams bias the start.
        constexpr double start_weight = 1.0 / 48;
        for (size_t k = 0; k < 2; ++k) {
            d_sum[k] += d_place[k];
            d_moment[k] += time * d_place[k];
            rates[k] = (d_moment[k] - d_sum[k] * time / 2 + start_weight * d_start[k]) /
                       (spread + start_weight);
        }
    }

    Pair rates;

  private:
    Pair d_start, d_place{}, d_sum{}, d_moment{};
    double d_stride, d_count = 0;
};

class Tracker
{
  public:
    Tracker(const FieldModel& model, const FieldWaveform& waveform, const FieldFrame& frame,
            FieldTrack& track)
        : d_model(model), d_waveform(waveform), d_groups(frame.groups), d_noise(float(frame.noise)),
          d_stride(double(waveform.symbol_len) / double(waveform.fft_len)), d_track(track),
          d_odometer({frame.doppler, frame.cfo}, d_stride), w(workspace(model, waveform, frame))
    {
    }

    void run(size_t rounds)
    {
        const size_t length = d_waveform.fft_len, known = d_waveform.training_symbols;
        std::fill_n(w.ramp.resize(length), length, cf32(1));
        std::fill_n(d_track.junctions, 3 * (d_groups - 1), cf32());
        d_track.residual = d_track.first_error = d_track.last_error = d_track.expected_error = 0;
        for (size_t symbol = 0; symbol < known + d_waveform.data_symbols; ++symbol) {
            predict(symbol);
            const Pair slip = symbol < known ? train(d_waveform.training + symbol * length)
                                             : receive(rounds, symbol - known);
            std::swap(w.state, w.updated);
            d_odometer.move(slip);
            d_odometer.record();
            if (symbol == 0)
                std::copy_n(w.channel.data(), w.channel.size(), d_track.channel);
            if (d_groups > 1 && d_model.antennas > 1)
                compare_groups();
        }
        d_track.doppler = d_odometer.rates[0];
        d_track.cfo = d_odometer.rates[1];
    }

  private:
    void predict(size_t symbol)
    {
        const auto [doppler, cfo] = d_odometer.rates;
        w.filter.open(symbol, doppler, cfo);
        d_blank = symbol == 0;
        if (d_blank)
            return;
        d_odometer.move({doppler * d_stride, cfo * d_stride});
        w.filter.slide(w.state, doppler * d_stride);
        scale(w.state, std::polar(1.0f, two_pi * float(cfo * d_stride)), w.state);
        w.filter.observe(w.state, w.prior);
    }

    Pair train(const cf32* sent)
    {
        if (!d_blank)
            measure_slips();
        const Pair slip = update(sent, training_tolerance);
        w.filter.observe(w.updated, w.channel);
        w.filter.regressors.expect(w.channel, w.expected);
        accumulate(w.expected, -2, w.correlation);
        d_track.residual += dot(w.filter.samples, w.filter.samples) + dot(w.channel, w.expected);
        return slip;
    }

    Pair receive(size_t rounds, size_t symbol)
    {
        const size_t length = d_waveform.fft_len;
        d_setup = d_waveform.each_symbol ? d_waveform.each_symbol + symbol : &d_waveform.decisions;
        w.filter.trust(w.trust);
        const double phase = decide(w.prior, false);
        d_track.first_error += decision_error();
        d_track.expected_error += noise_error();
        d_odometer.move({0, phase / two_pi});
        scale(w.state, std::polar(1.0f, float(phase)), w.state);
        scale(w.prior, std::polar(1.0f, float(phase)), w.prior);
        measure_slips();
        Pair slip = update(delayed(w.decided, w.sent), data_tolerance);
        for (size_t round = 1; round < rounds; ++round) {
            w.filter.observe(w.updated, w.channel);
            std::fill(w.trust.begin(), w.trust.end(), 1.0f);
            std::swap(w.decided, w.earlier);
            delayed(w.soft, w.soft);
            decide(w.channel, true);
            const cf32* const decided = w.decided.data();
            if (std::equal(decided, decided + w.decided.size(), w.earlier.data()))
                break;
            slip = update(delayed(w.decided, w.sent), data_tolerance);
        }
        d_track.last_error += decision_error();
        std::copy_n(w.soft.data(), length, d_track.symbols + symbol * length);
        if (d_track.sinr)
            std::copy_n(w.snr.data(), length, d_track.sinr + symbol * length);
        return slip;
    }

    /// Fills `soft` and `decided`, and returns the common phase that they lost. If `warm`, `soft`
    /// holds a guess.
    double decide(const Buffer& channel, bool warm)
    {
        const size_t length = d_waveform.fft_len;
        w.snr.resize(length + lanes);
        w.filter.equaliser.solve(w.filter.samples, channel, w.trust.data(), d_waveform.used,
                                 d_noise, warm, w.soft, w.snr.data());
        for (size_t c = 0; c < length; c += lanes) {
            const Vec gain = load_first(&w.snr[c], length - c);
            hn::StoreU(hn::Mul(gain, hn::Set(floats, 1 / d_noise)), floats, &w.snr[c]);
            cf32* const soft = w.soft.data() + c;
            store(conj_mul_add(load(w.ramp.data() + c), load(soft), zeros()), soft);
        }
        double phase, drift;
        track_phase(*d_setup, w.soft.data(), 1, w.snr.data(), 0, w.decided.resize(length), &phase,
                    &drift);
        d_delay += drift;
        const Vec slope = hn::Set(floats, float(-d_delay / double(length)));
        for (size_t c = 0; c < length; c += lanes)
            store(phasor(hn::Mul(signed_carriers(c, length), slope)), w.ramp.data() + c);
        return phase;
    }

    const cf32* delayed(const Buffer& carriers, Buffer& out) const
    {
        cf32* const to = out.resize(carriers.size());
        for (size_t c = 0; c < out.size(); c += lanes)
            store(mul(load(carriers.data() + c), load(w.ramp.data() + c)), to + c);
        return to;
    }

    /// One symbol's share of the mean of `errors` over the frame. NaN counts as `cap`.
    template <typename Errors>
    double mean_over_carriers(Errors errors, float cap) const
    {
        const Vec most = hn::Set(floats, cap);
        Vec sum = hn::Zero(floats), count = sum;
        for (size_t c = 0; c < d_waveform.fft_len; c += lanes) {
            const Vec used = load_first(d_waveform.used + c, d_waveform.fft_len - c);
            const Vec values = errors(c);
            sum = hn::MulAdd(used, hn::IfThenElse(hn::Lt(values, most), values, most), sum);
            count = hn::Add(count, used);
        }
        return total(sum) / (total(count) * float(d_waveform.data_symbols));
    }

    double decision_error() const
    {
        const auto errors = [&](size_t c) HWY_ATTR {
            const CVec miss = sub(load(w.soft.data() + c), load(w.decided.data() + c));
            return power_add(miss, hn::Zero(floats));
        };
        const float step = d_setup->step;
        return mean_over_carriers(errors, 2 * step * step);
    }

    double noise_error() const
    {
        const auto errors = [&](size_t c) HWY_ATTR {
            return hn::Div(hn::Set(floats, 1), hn::LoadU(floats, &w.snr[c]));
        };
        const float step = d_setup->step;
        return mean_over_carriers(errors, step * step * 2 / 3);
    }

    /// Prepares for update() how an error in the predicted position or phase would show.
    void measure_slips()
    {
        // A lone antenna cannot tell how far it has moved.
        if (d_model.antennas > 1)
            w.filter.differentiate(w.state, w.moves[0]);
        else
            scale(w.state, 0, w.moves[0]);
        scale(w.state, cf32(0, two_pi), w.moves[1]);
        for (size_t k = 0; k < 2; ++k) {
            w.filter.transform(d_model.pull, w.moves[k], w.pulls[k]);
            w.filter.transform(d_model.information, w.moves[k], w.scratch);
            d_information[k] = {dot(w.scratch, w.moves[0]), dot(w.scratch, w.moves[1])};
            d_information[k][k] += d_noise / (expected_slip * expected_slip);
        }
    }

    /// Fills `updated`, and returns the errors in position and phase that it has corrected.
    Pair update(const cf32* sent, float tolerance)
    {
        w.filter.regressors.assume(sent, w.filter.antennas());
        w.filter.regressors.correlate(w.filter.samples, w.correlation);
        if (d_blank) {
            w.filter.project(w.correlation, w.a);
            w.filter.refine(w.a, tolerance * d_noise);
            w.filter.transform(d_model.root, w.a, w.updated);
            return {};
        }
        w.filter.regressors.expect(w.prior, w.expected);
        accumulate(w.expected, 1, w.correlation, -1);
        w.filter.project(w.expected, w.a);
        w.filter.refine(w.a, tolerance * d_noise);
        const auto& m = d_information;
        const Pair score{dot(w.pulls[0], w.a), dot(w.pulls[1], w.a)};
        const double determinant = m[0][0] * m[1][1] - m[0][1] * m[1][0];
        const Pair slip{(m[1][1] * score[0] - m[0][1] * score[1]) / determinant,
                        (m[0][0] * score[1] - m[1][0] * score[0]) / determinant};
        for (size_t k = 0; k < 2; ++k)
            accumulate(w.a, float(slip[k]), w.pulls[k]);
        w.filter.transform(d_model.root, w.a, w.updated);
        accumulate(w.updated, 1, w.state);
        return slip;
    }

    /// Each group remembers the field where the nearest antenna of the one behind it now is.
    void compare_groups()
    {
        const size_t shapes = d_waveform.shape_count, size = d_model.modes * shapes;
        const size_t rows = d_model.antennas * d_model.orders;
        const bool forwards = d_model.doppler > 0;
        cf32 *lower = w.scratch.resize(2 * shapes), *upper = lower + shapes;
        for (size_t g = 0; g + 1 < d_groups; ++g) {
            const size_t behind = g + !forwards, row = forwards ? rows - d_model.orders : 0;
            const size_t variant = d_model.variants > 1 ? behind : 0;
            const float* nearest = d_model.observe + (variant * rows + row) * d_model.modes;
            multiply({forwards ? nearest : d_model.passed, 1, d_model.modes},
                     w.state.data() + g * size, shapes, lower);
            multiply({forwards ? d_model.passed : nearest, 1, d_model.modes},
                     w.state.data() + (g + 1) * size, shapes, upper);
            for (size_t b = 0; b < shapes; ++b) {
                d_track.junctions[3 * g] += std::conj(lower[b]) * upper[b];
                d_track.junctions[3 * g + 1] += std::conj(lower[b]) * lower[b];
                d_track.junctions[3 * g + 2] += std::conj(upper[b]) * upper[b];
            }
        }
    }

    const FieldModel& d_model;
    const FieldWaveform& d_waveform;
    const size_t d_groups;
    const float d_noise;
    const double d_stride; // FFT lengths from symbol to symbol
    FieldTrack& d_track;
    Odometer d_odometer;
    Workspace& w;
    const PhaseTrackerSetup* d_setup = nullptr; // of the symbol in hand
    std::array<Pair, 2> d_information{};
    bool d_blank = true; // nothing is known of the field yet
    double d_delay = 0;  // what the sample clock has drifted
};

} // namespace

void follow_frame(const FieldModel& model, const FieldWaveform& waveform, const FieldFrame& frame,
                  size_t rounds, FieldTrack& track)
{
    Tracker(model, waveform, frame, track).run(rounds);
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(follow_frame);

void follow_field(const FieldModel& model, const FieldWaveform& waveform, const FieldFrame& frame,
                  size_t rounds, FieldTrack& track)
{
    HWY_DYNAMIC_DISPATCH(follow_frame)(model, waveform, frame, rounds, track);
}

} // namespace gr::arraysync
#endif
