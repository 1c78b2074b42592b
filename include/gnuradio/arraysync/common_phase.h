#pragma once

#include <gnuradio/arraysync/types.h>

// Work on receive chains that share an oscillator, and so one phase at each sample. Signals are
// (chains, samples).
namespace gr::arraysync
{

/// out[m·stride + n] = snapshots[n, m]
void split_chains(const cf32* snapshots, size_t chains, size_t samples, cf32* out, size_t stride);

/// out[k] = in[k] · exp(-j·phase - j2π·advance·k/count), for signed carriers k in FFT order.
void unwind_carriers(const cf32* in, size_t count, double phase, double advance, cf32* out);

/// out[:, n] = mix · in[:, n] · exp(-j·phase[n]). `mix` is (chains, chains) and lower triangular;
/// its upper part is not read. The phase may be of any size.
void unwind_and_mix(const cf32* in, const double* phase, const cf32* mix, size_t chains,
                    size_t samples, cf32* out);

/// out[n] = Σ_m conj(weights[m, n]) · in[m·stride + n], over `terms` rows of `count` numbers.
void conjugate_sum(const cf32* weights, const cf32* in, size_t stride, size_t terms, size_t count,
                   cf32* out);

/// out[n] = first[n] · second[n]. `out` may be either.
void multiply(const cf32* first, const cf32* second, size_t count, cf32* out);

/// out[n] = Σ_m |in[m, n]|²
void chain_power(const cf32* in, size_t chains, size_t samples, float* out);

/// out[n] = Σ_m |Σ_s steering[s] · in[m, s, n]|²
void steered_power(const cf32* in, const cf32* steering, size_t chains, size_t symbols,
                   size_t count, float* out);

/// What `received` says about its phase against `model`, if its noise is white and of unit power.
///
/// correlation[n] = 2·model[:, n]ᴴ·received[:, n], and information[n] = 2·|model[:, n]|².
void correlate_chains(const cf32* received, const cf32* model, size_t chains, size_t samples,
                      cf32* correlation, float* information);

/// The scatter matrices, each (chains, chains), from which noise is told apart from phase error.
///
/// `residual` sums e·eᴴ, where e is received - model without its part along j·model, which a
/// phase error explains. `removed` sums the outer products of those unit directions.
/// `correlation` and `information` are those of `correlate_chains`.
void phase_blind_scatter(const cf32* received, const cf32* model, const cf32* correlation,
                         const float* information, size_t chains, size_t samples, cf32* residual,
                         cf32* removed);

} // namespace gr::arraysync
