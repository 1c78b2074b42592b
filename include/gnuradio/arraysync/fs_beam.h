// FS-BEAM for one user: section III of Zhang, Gao, Jin and Lin, "Frequency Synchronization for
// Uplink Massive MIMO Systems", whose equations the numbers cite.
#pragma once

#include <gnuradio/arraysync/align_training.h>

#include <cstdint>

namespace gr::arraysync
{

/// Neighbouring beams, which may wrap around the last one.
struct BeamRun {
    std::int64_t first, length;
};

struct AlignmentRules {
    size_t beams, directions;
    const BeamRun* windows;      ///< (directions): the sets (17)
    const BeamRun* surroundings; ///< (directions): as far as a later window may reach
    int iterations;              ///< at most, and at least two
    double settled;              ///< after a step this small, the last iteration is enough
    double reach;                ///< of the offset
    float promising_share;       ///< of a beam's energy, that keeps it in the last iteration
    float qualifying_ratio;      ///< of the fit to what it leaves over, in (22)
    float least_left_over;
};

/// A frame's training after (16).
struct TrainingBeams {
    const cf32* all;       ///< (rows, beams)
    const float* received; ///< (beams): the energy in each
    /// (rows, beams/2), or null. The even beams hold all that the antennas did, so where windows
    /// are wide, they are enough for the first iteration.
    const cf32* even;
};

struct AlignedUser {
    double cfo;        ///< after the last step
    double fitted_cfo; ///< before the last step
    size_t direction;  ///< (18)
    float sums[4];     ///< the terms of align_training(), summed over that direction's window
    float left_over;   ///< the mean over the qualified beams
};

/// Iterates (11), (13) and (18), starting from `cfo`.
///
/// `ratios` (beams) receives (21) on the qualified beams and zero on the others. Where the set (22)
/// is empty, the direction's window stands in.
AlignedUser align_user(const AlignmentRules& rules, const TrainingBasis& basis,
                       const TrainingBeams& beams, double cfo, float* ratios);

} // namespace gr::arraysync
