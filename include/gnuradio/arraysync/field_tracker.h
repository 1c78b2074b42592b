// A Kalman filter for the field that a moving array slides along.
//
// The antennas form equal groups, each with its own field. A group's state is (modes, shapes), and
// `observe` turns it into the channel (antennas, orders, shapes): within a symbol, each shape in
// frequency varies as a few Legendre polynomials in time. Distances are in wavelengths, offsets in
// subcarrier spacings, and matrices in C order.
#pragma once

#include <gnuradio/arraysync/phase_tracking.h>

namespace gr::arraysync
{

/// The filter's matrices, which depend on no data.
///
/// `variants` is 1 if all groups share them, or else the number of groups. Symbols beyond `steps`
/// reuse the last step. For unit noise and orthogonal regressors of the step's `energy`, an update
/// adds root·a to the state, where a = heardᵀ · (the regressors' correlation with the error).
struct FieldModel {
    size_t antennas, orders, modes, waves, steps, variants;
    double doppler;           ///< for which the polynomials span exactly one symbol
    const float* observe;     ///< (variants, antennas·orders, modes)
    const float* passed;      ///< (modes): the mean channel one spacing behind the moving group
    const float* gradient;    ///< (modes, modes): the state's derivative along the array
    const float* to_waves;    ///< (2·waves, modes): the state as cosines, then as sines
    const float* wavenumbers; ///< (waves), in radians a wavelength
    const float* energy;      ///< (steps)
    const float* root;        ///< (steps, variants, modes, modes)
    const float* heard;       ///< (steps, variants, antennas·orders, modes): observe·root
    const float* pull;        ///< as `root`: the a that an error in the prior state amounts to
    const float* information; ///< as `root`: what the symbol says about such an error
    const float* trust;       ///< (steps, variants, antennas): each antenna's weight in equalising
};

/// The symbols of a frame, from its first training symbol on.
struct FieldWaveform {
    size_t fft_len, symbol_len, training_symbols, data_symbols, shape_count;
    const cf32* training; ///< (training_symbols, fft_len)
    const cf32* shapes;   ///< (fft_len, shape_count), orthonormal over a data symbol
    const float* used;    ///< (fft_len): 1 on data and pilot carriers, else 0
    PhaseTrackerSetup decisions;
    /// (data_symbols): in place of `decisions`, where pilots or constellations change
    const PhaseTrackerSetup* each_symbol = nullptr;
};

/// One frame and what is known of it beforehand.
struct FieldFrame {
    const cf32* samples; ///< (samples, groups·antennas), from the first sample of the first body
    size_t groups;
    double doppler, cfo, noise;
};

/// How the first training symbol's fit depends on the Doppler (index 0) and the offset (index 1).
/// A Gauss-Newton step solves information·step = score.
struct FieldSlopes {
    double score[2], information[2][2];
    double residual; ///< the energy that the fit leaves
};

FieldSlopes field_slopes(const FieldModel& model, const FieldWaveform& waveform,
                         const FieldFrame& frame);

/// What `follow_field` finds. The caller provides the buffers.
struct FieldTrack {
    cf32* symbols; ///< (data_symbols, fft_len)
    cf32* channel; ///< (groups·antennas, orders, shapes), in the first symbol
    /// (groups - 1, 3). For neighbouring groups' channels a and b at one place: the sums of
    /// conj(a)·b, |a|² and |b|².
    cf32* junctions;
    double doppler, cfo;
    double residual; ///< the energy that the fit leaves in the training symbols
    /// Mean squared distance of the symbols from their decisions: in the first round, in the last,
    /// and what noise alone would cause. Each symbol's share is capped, as a wrong decision's is.
    double first_error, last_error, expected_error;
    float* sinr = nullptr; ///< (data_symbols, fft_len), if wanted
};

/// Receives a frame symbol by symbol: slides the state on, equalises with the predicted channel,
/// decides, and updates the state. Further `rounds` decide again with the updated channel, until
/// no decision changes.
///
/// Each update also measures how far the array has moved and its phase has turned. The slopes of
/// these are the Doppler and the offset, which the next prediction uses.
void follow_field(const FieldModel& model, const FieldWaveform& waveform, const FieldFrame& frame,
                  size_t rounds, FieldTrack& track);

} // namespace gr::arraysync
