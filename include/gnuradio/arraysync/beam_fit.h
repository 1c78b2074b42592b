// The Doppler and offset at which DFT beams look most like the training.
//
// A beam's channel taps are a smooth function of the shift that is removed from it. So each
// beam's training is reduced once to a Chebyshev series in that shift, and every trial shift then
// costs a short sum instead of a pass over the samples. Shifts are in subcarrier spacings.
#pragma once

#include <gnuradio/arraysync/types.h>

#include <vector>

namespace gr::arraysync
{

/// Beam q of a group is Σ_m weights[m] · x[m] · exp(-j2π·q·m/group), over that group's antennas.
/// Its shift is doppler·cosines[q] + cfo.
struct BeamLayout {
    size_t antennas, group;
    const double* cosines; ///< (antennas), group after group
    const bool* heard;     ///< (antennas): which beams count
};

/// Tap b of a beam x, at the shift s, is Σ_k T_k(s/reach) · c[k, b], where
///
///     c[k, b] = Σ_n w[n, k] · x[n] · conj(basis[n, b]),  times -j for odd k.
struct ShiftSeries {
    size_t samples, orders, shapes;
    double reach;      ///< the series holds for shifts within ± this
    const cf32* basis; ///< (samples, shapes)
    /// w for the first (samples + 1) / 2 samples; w[samples - 1 - n, k] is (-1)ᵏ·w[n, k]
    const float* windows;
};

struct TrainingFrames {
    size_t count;
    const cf32* samples; ///< (samples, antennas) for each frame
    size_t frame_stride;
    size_t repeats;       ///< so many frames in a row share their samples, to try several weights
    const cf32* weights;  ///< (antennas) for each frame
    size_t weight_stride; ///< zero if all frames share them

    const cf32* samples_of(size_t frame) const { return samples + frame / repeats * frame_stride; }
};

struct BeamSearch {
    double max_doppler, max_cfo; ///< of the grid. With no Doppler on it, Newton finds none either.
    double step; ///< of the grid, the same in all searches. Newton's are at most 1.5 times it.
    size_t newton_steps;
};

struct BeamPeak {
    double doppler, cfo;
    double explained;                      ///< the energy of the taps there
    double doppler_variance, cfo_variance; ///< for noise of unit power
    double centre;                         ///< the mean cosine of what is heard
    double received = 0;                   ///< the energy of all beams' samples
};

/// Maximises the taps' energy over the beams that are heard, once for each of `searches`.
///
/// Newton's method begins at the grid's best point, or at `starts` (frames, Doppler and offset)
/// unless that is null. `peaks` is (frames, searches). `taps` (frames, antennas, shapes + drifting)
/// gets each beam's taps at the highest peak, followed by the derivatives of the first `drifting`
/// by the beam's shift.
void fit_beams(const BeamLayout& layout, const ShiftSeries& model, const TrainingFrames& frames,
               const std::vector<BeamSearch>& searches, const double* starts, BeamPeak* peaks,
               size_t drifting, cf32* taps);

} // namespace gr::arraysync
