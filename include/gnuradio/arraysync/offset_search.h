#pragma once

#include <gnuradio/arraysync/align_training.h>

namespace gr::arraysync
{

/// Where each user's training lies in several frames. Its rows are `symbols` equal runs of
/// snapshots, times the frame's gain. The users' bases lie one after another.
struct TrainingStack {
    size_t frames, length, columns, users, symbols;
    const cf32* samples;          ///< (frames, length, columns)
    const float* gains;           ///< (frames)
    const std::ptrdiff_t* starts; ///< (users, symbols): of the runs; negative for a run of zeros
};

/// `scores` (frames, users, count) receives align_training()'s ‖fit‖², summed over the columns, at
/// each of `count` `offsets`.
void score_offsets(const TrainingBasis& bases, const TrainingStack& stack, const double* offsets,
                   size_t count, float* scores);

/// Bounds on the steps towards an offset.
struct StepRule {
    size_t most_steps;
    double longest_step, reach; ///< of one step, and of the offset
    /// A step is the last one if it explains less than this share of what the fit leaves over,
    double settled;
    double least_left_over; ///< which counts as at least this
};

/// Moves each `cfo` (frames, users) by Gauss-Newton steps on align_training()'s terms, summed over
/// the columns. Only the signal's share of the curvature counts: the rest would shorten the step.
///
/// `terms` (frames, users, 4, columns) receives those before the last step. `fits` (frames, users,
/// dimensions, columns) receives those after it, to first order.
void settle_offsets(const TrainingBasis& bases, const TrainingStack& stack, const StepRule& rule,
                    double* cfo, cf32* fits, float* terms);

} // namespace gr::arraysync
