#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// The lower triangular (chains, chains) `whitener` that gives the noise unit power, from the
/// matrices of `phase_blind_scatter` over `samples`. Returns the noise's mean level.
///
/// `freedom` is how many of each chain's samples the channel fit has left to the noise. `signal` is
/// a chain's mean signal power, a tiny share of which counts as noise: that keeps noiseless input
/// and silent chains invertible. Correlations are dropped as far as chance would explain them.
double noise_whitener(const cf32* residual, const cf32* removed, size_t chains, size_t samples,
                      double freedom, double signal, cf32* whitener);

/// Wiener gains for `count` coefficients of signal plus unit noise. `levels` are their powers, each
/// a mean over `looks`.
///
/// A level above `threshold` speaks for itself. For the others the mean of their group stands in,
/// less its standard error. The first group has `first_group` members, and the rest `group`.
void wiener_gains(const float* levels, size_t count, size_t first_group, size_t group,
                  float threshold, float looks, float* gains);

} // namespace gr::arraysync
