#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// Plane waves on a tapped delay line. Each buffer is (taps, rays).
struct RayField {
    size_t taps, rays;
    const std::complex<double>* gains; ///< at the first antenna and the first sample
    const double* frequencies;         ///< cycles from one sample to the next
    const double* wavenumbers;         ///< cycles from one antenna to the next
};

/// What an array receives through `field`:
///
///     out[n, m] = antenna_gains[m] · Σ_l Σ_p gains[l, p] · sent[n + taps - 1 - l]
///                 · exp(j2π · (frequencies[l, p] · n + wavenumbers[l, p] · m))
///
/// `sent` has `taps` - 1 + `samples` entries, and `out` is (samples, antennas). The rays are summed
/// only as often as the fastest needs, and interpolated in between, to within -105 dB.
void sum_rays(const cf32* sent, size_t samples, const RayField& field, const cf32* antenna_gains,
              size_t antennas, cf32* out);

} // namespace gr::arraysync
