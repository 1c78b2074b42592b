#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// Phase noise as a first-order autoregression plus a white floor. Variances are in rad².
struct PhaseModel {
    double pole;     ///< the correlation of neighbouring samples, from 0 to below 1
    double variance; ///< of the autoregression
    double floor;    ///< of the white part
};

/// The line `intercept + slope · time` under the phase noise.
struct PhaseTrend {
    double intercept;
    double slope;
    double slope_variance;
    double log_evidence; ///< of the model, less a term that no model changes but by its floor
};

/// The LMMSE estimate of a phase from noisy measurements, by one tridiagonal solve.
///
/// At each of `count` ascending `times`, in samples, the phase is measured as
/// `phase + score / information` with variance `1 / information`; zero information means no
/// measurement. With `fit_trend`, an unknown line is fitted together with the noise. `smoothed`
/// gets their sum, and may be `phase` itself. These arrays are (frames, count), and each frame has
/// one of the `models` and of the `trends`.
void smooth_phase(const double* times, const double* phase, const float* score,
                  const float* information, size_t frames, size_t count, const PhaseModel* models,
                  bool fit_trend, double* smoothed, PhaseTrend* trends);

/// Splits the measurements that `smooth_phase` takes into a white floor, which it returns, and
/// their `means` over blocks of `size`, whose inverse variances are `weights`.
///
/// The floor is by how much the steps between samples exceed the noise, less two standard errors.
double summarise_phase(const double* phase, const float* score, const float* information,
                       size_t count, size_t size, double* means, float* weights);

/// Phase noise by an extended Kalman filter and a Rauch-Tung-Striebel smoother.
///
/// `correlation` is expected to be `information · exp(j(theta - phase))`, with noise of variance
/// `information` on each axis. Each measurement is linearised about the filter's own prediction.
/// `smoothed` gets theta.
void ekf_rts_phase(const double* times, const double* phase, const cf32* correlation,
                   const float* information, size_t count, PhaseModel model, double* smoothed);

} // namespace gr::arraysync
