// One user with the same pilots and constellation in every symbol: a special case of track_grid.
#include <gnuradio/arraysync/phase_tracking.h>

#include "backend/grid_tracker.h"

#include <numeric>
#include <vector>

namespace gr::arraysync
{

void track_phase(const PhaseTrackerSetup& setup, cf32* symbols, size_t count, const float* snr,
                 double rate_variance, cf32* decisions, double* phases, double* delays)
{
    track_phases(setup, {1, count, count, symbols, snr, &rate_variance}, decisions, phases, delays);
}

void track_phases(const PhaseTrackerSetup& setup, const TrackedFrames& frames, cf32* decisions,
                  double* phases, double* delays)
{
    thread_local std::vector<double> times, noise;
    thread_local std::vector<Slicer> slicers;
    thread_local std::vector<int64_t> runs;
    times.resize(frames.count);
    std::iota(times.begin(), times.end(), setup.lead);
    noise.assign(frames.frames, setup.phase_noise);
    slicers.assign(frames.count, {setup.step, float(setup.top), float(setup.real)});
    runs.resize(frames.count);
    track_grid({1, frames.count, setup.carriers, 1, times.data(), slicers.data(), runs.data(), 0,
                setup.clock_error, false},
               {frames.frames, frames.symbols, frames.snr, setup.pilots, 0, 0, nullptr,
                frames.rate_variances, noise.data()},
               {frames.decided, decisions, phases, delays, nullptr, nullptr});
}

} // namespace gr::arraysync
