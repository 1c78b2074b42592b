#pragma once

#include <gnuradio/arraysync/types.h>

#include <cstdint>
#include <vector>

namespace gr::arraysync
{

/// One frame's FFT windows on chains that share an oscillator, with its phase taken out and the
/// noise whitened. One object serves frame after frame, so that the work stays in cache.
///
/// Transforms are unitary. `sent` is always (symbols, fft_len), and a channel (chains, fft_len).
class ChainWindows
{
  public:
    ChainWindows(size_t chains, size_t symbols, size_t fft_len);

    /// Serves other sizes from here on, in the same memory where that suffices.
    void reshape(size_t chains, size_t symbols, size_t fft_len);

    /// Takes a frame, as `unwind_and_mix` does. Each of the calls below uses it up.
    void load(const cf32* signal, const double* phase, const cf32* whitener);

    /// matched[m, k] = Σ_s conj(sent[s, k]) · spectra[m, s, k]
    void match_symbols(const cf32* sent, cf32* matched);

    /// combined[s, k] = Σ_m conj(weights[m, k]) · spectra[m, s, k]
    void combine_chains(const cf32* weights, cf32* combined);

    /// As `correlate_chains`, against `sent` through `channel`.
    void measure_phase(const cf32* channel, const cf32* sent, cf32* correlation,
                       float* information);

    /// The same for noise of the level that is measured here. Also gives its `noise_whitener`.
    void measure_phase_and_noise(const cf32* channel, const cf32* sent, double freedom,
                                 cf32* correlation, float* information, cf32* whitener);

    /// levels[p, d] = Σ_m |Σ_s steering[p, s] · c[m, s, d]|², where c is the cyclic correlation of
    /// each window with its sent symbol at `delays[d]`. The symbols are given conjugated.
    void steered_levels(const cf32* conjugate_sent, const int32_t* delays, size_t delay_count,
                        const cf32* steering, size_t points, float* levels);

  private:
    cf32* windows();
    cf32* model();
    void transform(cf32* rows, bool inverse, float scale) const;

    size_t chains_, symbols_, fft_len_, samples_;
    float unitary_;
    std::vector<cf32> memory_, small_;
};

} // namespace gr::arraysync
