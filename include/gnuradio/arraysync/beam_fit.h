// The Doppler and offset at which DFT beams look most like the training.
//
// A beam's channel taps are a smooth function of the shift that is removed from it. So each
// antenna's training is reduced once to a Chebyshev series in that shift, its *moments*, shaped
// (antennas, orders, shapes). Beams are formed from the moments, and every trial shift then costs a
// short sum instead of a pass over the samples. Shifts are in subcarrier spacings.
#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// Beam q of a group is Σ_m weights[m] · x[m] · exp(-j2π·q·m/group), over that group's antennas.
/// Its shift is doppler·cosines[q] + cfo.
struct BeamLayout {
    size_t antennas, group;
    const double* cosines; ///< (antennas), group after group
    const bool* heard;     ///< (antennas): which beams count
};

struct Moments {
    const cf32* data;
    size_t orders, shapes;
    double reach; ///< the series holds for shifts within ± this
};

struct BeamSearch {
    double max_doppler, max_cfo;
    double step; ///< of the grid, and two thirds of Newton's longest step
    size_t newton_steps;
};

struct BeamPeak {
    double doppler, cfo;
    double explained;                      ///< the energy of the taps there
    double doppler_variance, cfo_variance; ///< for noise of unit power
    double centre;                         ///< the mean cosine of what is heard
};

/// Maximises the taps' energy over the beams: Newton's method, from the best point of a grid, or
/// from `start` (Doppler, offset) unless that is null. With `max_doppler` zero the Doppler stays.
BeamPeak fit_beams(const BeamLayout& layout, const Moments& moments, const cf32* weights,
                   const BeamSearch& search, const double* start);

/// Each beam's taps at its shift, followed by the derivatives of the first `drifting` of them by
/// that shift. `out` is (antennas, shapes + drifting).
void beam_taps(const BeamLayout& layout, const Moments& moments, const cf32* weights,
               double doppler, double cfo, size_t drifting, cf32* out);

} // namespace gr::arraysync
