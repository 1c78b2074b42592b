// One user through a channel that stands still. Spectra are (symbols, antennas, fft_len).
#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

struct SpectraShape {
    size_t symbols, antennas, fft_len;
};

/// The unitary DFT of each symbol on each antenna, after removing `cycles` a sample.
///
/// `samples` is (samples, antennas) from the first body on, and its first row is at `time`. Bodies
/// begin every `symbol_len` rows. `energy` (symbols, antennas) gets each spectrum's.
[[deprecated("use derotate() and transform_rows()")]]
void symbol_spectra(const SpectraShape& shape, const cf32* samples, size_t symbol_len, double time,
                    double cycles, cf32* spectra, float* energy);

/// out[s, c] = Σ_m weights[m, c] · spectra[s, m, c].
[[deprecated("use match_users() or conjugate_sum()")]]
void combine_antennas(const SpectraShape& shape, const cf32* spectra, const cf32* weights,
                      cf32* out);

/// sums[m, c] = Σ_s spectra[s, m, c] · conj(x[s, c]), and strength[c] = Σ_s |x[s, c]|².
///
/// x is `sent` (symbols, fft_len) with the `phases` and `delays` of track_phase() put back.
[[deprecated("use unwind_carriers() and conjugate_sum()")]]
void correlate_carriers(const SpectraShape& shape, const cf32* spectra, const cf32* sent,
                        const double* phases, const double* delays, cf32* sums, float* strength);

/// out[a, b] = Σ_c weights[c] · rows[a, c] · conj(rows[b, c]), for `rows` (count, length).
[[deprecated("use scale_columns() and multiply_to_hermitian()")]]
void weighted_gram(const cf32* rows, size_t count, size_t length, const float* weights, cf32* out);

} // namespace gr::arraysync
