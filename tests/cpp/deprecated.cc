#include "check.h"

#include <gnuradio/arraysync/beamformer.h>
#include <gnuradio/arraysync/channel_filter.h>
#include <gnuradio/arraysync/decided_gains.h>
#include <gnuradio/arraysync/root_music.h>
#include <gnuradio/arraysync/static_channel.h>

namespace
{

const Test beamformer("BeamformingMatrix", [] {
    const size_t samples = 300, antennas = 5, beams = 11, skipped = 7;
    const auto in = noise(samples * antennas), weights = noise(beams * antennas);
    const BeamformingMatrix matrix(weights.data(), beams, antennas);
    std::vector<cf32> out(samples * beams), later(out);
    matrix.apply(in.data(), samples, out.data());
    matrix.apply(&in[skipped * antennas], samples - skipped, &later[skipped * beams]);
    matrix.apply(nullptr, 0, nullptr);
    for (size_t at = skipped * beams; at < out.size(); ++at) {
        cf64 sum = 0;
        for (size_t m = 0; m < antennas; ++m)
            sum += weights[at % beams * antennas + m] * in[at / beams * antennas + m];
        expect_near(out[at], sum);
        expect_near(later[at], out[at], 0);
    }
});

const Test channel_filter("filter_channels", [] {
    const size_t samples = 300, channels = 3;
    const auto in = noise(samples * channels), weights = noise(channels);
    const std::ptrdiff_t first[] = {0, -2, 5};
    const float taps[] = {1, 0, 0.5f, 0.25f, 0, -1};
    std::vector<cf32> out(in.size());
    filter_channels(in.data(), samples, channels, first, taps, 2, weights.data(), samples,
                    out.data());
    for (size_t at = 0; at < out.size(); ++at) {
        const size_t m = at % channels;
        cf32 sum = 0;
        for (size_t k = 0; k < 2; ++k)
            if (const size_t row = at / channels + first[m] + k; row < samples)
                sum += taps[2 * m + k] * in[row * channels + m];
        expect_near(out[at], weights[m] * sum);
    }
});

cf64 turn(double cycles)
{
    return std::polar(1.0, 2 * M_PI * cycles);
}

const Test static_channel("static_channel.h", [] {
    for (const SpectraShape shape : {SpectraShape{1, 1, 4}, {7, 3, 75}, {5, 8, 64}, {2, 19, 20}}) {
        const auto [symbols, antennas, n] = shape;
        const auto samples = noise(symbols * (n + 2) * antennas), weights = noise(antennas * n),
                   sent = noise(symbols * n);
        std::vector<double> phases, delays;
        for (const cf32 value : noise(symbols))
            phases.push_back(9 * value.real()), delays.push_back(value.imag());
        std::vector<cf32> spectra(symbols * antennas * n), combined(symbols * n),
            sums(antennas * n);
        std::vector<float> energy(symbols * antennas), strength(n);
        symbol_spectra(shape, samples.data(), n + 2, -7.5, 0.01, spectra.data(), energy.data());
        combine_antennas(shape, spectra.data(), weights.data(), combined.data());
        correlate_carriers(shape, spectra.data(), sent.data(), phases.data(), delays.data(),
                           sums.data(), strength.data());
        // Each term is taken out of the sums again.
        for (size_t at = 0; at < spectra.size(); ++at) {
            const size_t s = at / n / antennas, m = at / n % antennas, c = at % n;
            cf64 bin = 0;
            for (size_t i = 0, row = s * (n + 2); i < n; ++i, ++row)
                bin += cf64(samples[row * antennas + m]) / std::sqrt(n) *
                       turn(-0.01 * (row - 7.5) - double(i * c) / n);
            expect_near(spectra[at], bin);
            const double ramp = delays[s] * (double(c) / n - (2 * c >= n));
            const cf32 reference = sent[s * n + c] * cf32(turn(phases[s] / (2 * M_PI) - ramp));
            energy[at / n] -= std::norm(bin);
            combined[s * n + c] -= weights[m * n + c] * spectra[at];
            sums[m * n + c] -= std::conj(reference) * spectra[at];
            strength[c] -= m ? 0 : std::norm(reference);
        }
        expect_zeros(energy), expect_zeros(combined), expect_zeros(sums), expect_zeros(strength);
    }
});

const Test gram("weighted_gram", [] {
    const auto rows = noise(2 * 3);
    const float weights[] = {1, 0.5f, 3};
    std::vector<cf32> out(4);
    weighted_gram(rows.data(), 2, 3, weights, out.data());
    for (size_t at = 0; at < 4; ++at)
        for (size_t c = 0; c < 3; ++c)
            out[at] -= weights[c] * rows[at / 2 * 3 + c] * std::conj(rows[at % 2 * 3 + c]);
    expect_zeros(out);
});

const Test decided_gains("equalise_by_decisions mends wrong gains and a turning phase", [] {
    const size_t count = 200, n = 21, unused = 4;
    const float step = M_SQRT1_2;
    const std::vector<float> variances(n, 1e-3f);
    std::vector<cf32> sent = noise(count * n), values(sent), symbols(sent), pilots(n), gains(n);
    for (size_t at = 0; at < sent.size(); ++at) {
        const size_t c = at % n;
        sent[at] = {std::copysign(step, sent[at].real()), std::copysign(step, sent[at].imag())};
        gains[c] = c == unused ? 0 : cf32(2.0 * turn(0.3 * c));
        values[at] =
            sent[at] * gains[c] * cf32(1.0 + 0.15 * turn(0.25 * c)) * cf32(turn(0.002 * (at / n)));
    }
    equalise_by_decisions({n, pilots.data(), step, 1, false, 0, 1e-6, 0}, values.data(), count,
                          gains.data(), variances.data(), 1, 1e-3, symbols.data());
    for (size_t at = 0; at < sent.size(); ++at)
        expect_near(symbols[at], at % n == unused ? 0 : sent[at], 0.02);
});

const Test power("power_from", [] {
    const SparseLine line{{0, 1, 2, 3}, 0.5};
    std::vector<cf32> covariance(16); // of one wave from a cosine of 0.5, in unit noise
    for (size_t at = 0; at < 16; ++at)
        covariance[at] = 3.0 * turn(0.25 * (double(at / 4) - double(at % 4))) + double(at % 5 == 0);
    const double cosines[] = {0.5, 0.5, -0.2};
    expect_near(power_from(line, covariance.data(), cosines, 2), 13);
    expect_near(power_from(line, covariance.data(), cosines, 3), 14);
});

} // namespace
