// Between an array's antennas and its beams. For FS-BEAM there are two beams for each antenna, and
// beam b is bin b of the unitary transform of a snapshot that is padded with zeros.
#pragma once

#include <gnuradio/arraysync/align_training.h>

namespace gr::arraysync
{

/// Turns `snapshots` (rows, antennas), times `gain`, into `beams` (rows, 2·antennas).
void form_beams(const cf32* snapshots, size_t rows, size_t antennas, float gain, cf32* beams);

/// Fits taps to the `beams` with a `merit` (2·antennas) above zero, after removing `cfo`.
///
/// The `adjoint` of `estimator` is any matrix that turns a column into taps. `taps` (dimensions,
/// antennas) receives those beams' sum at the antennas, and `gram` (dimensions, dimensions)
/// Σ conj(h[l])·h[j] over their taps h.
void merge_beams(const TrainingBasis& estimator, double cfo, const cf32* beams, size_t antennas,
                 const float* merit, cf32* taps, cf32* gram);

/// One user's taps, in any `beams` whose noise is white.
struct BeamTaps {
    size_t delays, beams;
    const float* power; ///< (delays): expected in a beam
    const float* noise; ///< (delays): in a beam, after `scale`
    const float* scale; ///< (delays): undoes the shrinking by the fit's ridge
};

/// A Wiener filter for `taps` (delays, beams), in place. It takes the power of a tap in a beam for
/// the tap's power times the beam's, which it measures over all taps and smooths over neighbours.
void filter_beams(const BeamTaps& model, cf32* taps);

} // namespace gr::arraysync
