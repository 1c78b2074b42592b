#pragma once

#include <gnuradio/arraysync/carrier_comb.h>

#include <cstdint>

namespace gr::arraysync
{

/// What the separated carriers are held to.
struct SpatialModel {
    size_t live_antennas;
    const std::int64_t* ranks; ///< (users), at most the antennas; may be null unless `pooled`
    bool pooled; ///< a subspace of its rank for each user, instead of one signature a carrier
};

/// The Gauss-Newton step towards the offsets at which the model leaves the least.
struct OffsetSteps {
    double* steps;     ///< (users); zero for one who is left out
    double* variances; ///< (users): of the offsets after the step
};

/// What the separated carriers reveal.
struct CarrierSurvey {
    float* noise_gains; ///< (slots): the noise on each carrier over that on a sample
    float* powers;      ///< (slots): each carrier's energy over all symbols and antennas
    /// (3, slots): the largest eigenvalue of each carrier's Gram matrix, then the sum of the
    /// others, then that of their squares
    float* spectra;
    cf32* signatures;   ///< (slots, antennas): each carrier's strongest direction, of unit norm
    cf32* covariances;  ///< (users, antennas, antennas), with carriers weighted to equal noise
    float* eigenvalues; ///< (users, antennas): theirs, ascending; NaN without ranks
    /// (2, 2): the power of what is left and its complex degrees of freedom, with one signature a
    /// carrier and then pooled. The second pair is NaN without ranks.
    double* residuals;
    double* slopes;     ///< (slots): each carrier fits best after a step of its slope
    double* curvatures; ///< (slots): over its curvature
    double* redundancy; ///< how many subchannels share their noise, on average
};

/// Undoes all users' offsets by least squares on each antenna, and fits `model` to the carriers.
///
/// Returns the power on one antenna of what the model leaves, at least 1e-6. `steps` and `survey`
/// may be null, which saves time; a survey needs `steps`. Time grows as fft_len·log(fft_len) for
/// each user, symbol and antenna, plus once the square of the period.
double fit_carriers(const CarrierComb& comb, const OffsetBodies& bodies, const SpatialModel& model,
                    const OffsetSteps* steps, const CarrierSurvey* survey);

} // namespace gr::arraysync
