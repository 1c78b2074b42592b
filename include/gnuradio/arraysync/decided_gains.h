#pragma once

#include <gnuradio/arraysync/phase_tracking.h>

namespace gr::arraysync
{

/// Equalises one user's `values` (count, carriers) into `symbols`, and refines the gains on the
/// way.
///
/// Twice, it divides by the gains, calls track_phase(), and fits each gain to the decisions and to
/// `training` further symbols that the present gain fits exactly. `gains` and `noise`, the variance
/// of `values`, are (carriers). Carriers whose gain is zero give zeros.
[[deprecated("divide by the gains, and use track_phase()")]]
void equalise_by_decisions(const PhaseTrackerSetup& setup, const cf32* values, size_t count,
                           const cf32* gains, const float* noise, size_t training,
                           double rate_variance, cf32* symbols);

} // namespace gr::arraysync
