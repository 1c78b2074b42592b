#pragma once

#include <gnuradio/arraysync/path_placement.h>

namespace gr::arraysync
{

/// The windows that time one frame. Positions count from the first sample that any of them takes.
struct TimingWindows {
    size_t pieces, variants, length;
    size_t span;                   ///< samples that the windows cover
    size_t level_first, level_end; ///< the samples on which antennas are levelled
    const int64_t* positions;      ///< (pieces, variants)
    const float* cycles;           ///< (pieces, variants)
    const cf32* weights;           ///< (pieces, length)
    const int32_t* users;          ///< (pieces)
    /// (pieces): the first piece that lies in the same window, or -1 if it is not training
    const int32_t* leaders;
};

/// Whether paths explain over half of the energy in every window of the training, so that no shift
/// by most of a window can fit. `explained` is `Placement`'s, and `energies` (pieces, variants) is
/// from `delay_profiles`.
bool explains_clearly(const float* explained, const float* energies, const int32_t* leaders,
                      size_t pieces, size_t variants);

/// Where frames are expected.
struct Rhythm {
    int64_t period; ///< from one frame's first path to the next one's
    int64_t delay;  ///< of the first path, in the windows
    int64_t slack;  ///< how far from there it may be; less than `period`
};

struct FollowedFrame {
    int64_t origin; ///< the sample from which its windows count
    Placement paths;
};

/// Times frame after frame in `samples` (count, antennas), each from the one before, for as long as
/// their training is explained clearly and comes on time. The first has its origin at sample 0.
///
/// Appends them to `frames`. Gives true if it ran out of samples, and false if a frame failed.
bool follow_frames(const cf32* samples, size_t count, size_t antennas, const TimingWindows& windows,
                   const PlacementRules& rules, const Rhythm& rhythm,
                   std::vector<FollowedFrame>& frames);

} // namespace gr::arraysync
