#pragma once

#include <gnuradio/arraysync/types.h>

#include <cstdint>
#include <optional>
#include <vector>

namespace gr::arraysync
{

struct PlacementRules {
    size_t period;      ///< delays repeat after this many taps
    size_t taps;        ///< the longest channel; less than `period`
    size_t fit;         ///< taps that the paths should fit into after the cut; at most `taps`
    size_t radius;      ///< how far from tap 0 the paths may all lie
    float oversampling; ///< taps in the main lobe of one path
    float looks;        ///< the most independent terms that make up one tap of noise
};

/// Delays count from tap 0 of the profiles.
struct Placement {
    int first;                 ///< the first significant path
    int cut;                   ///< where `fit` taps hold the most; not after `first`
    int window;                ///< where `taps` taps hold the most
    std::vector<int> variants; ///< each user's variant with the most compact paths
    std::vector<float> energy; ///< each user's energy above the floor in `window`
    /// For each piece, in its best variant: the energy by which the taps in `window` exceed the
    /// rest
    std::vector<float> explained;
};

/// Reads the paths from delay profiles (pieces, variants, length), as `delay_profiles` gives them.
///
/// Piece p belongs to `users[p]`. Users that stand well above their floor count equally, whatever
/// their power. A path is significant when it stands out from the noise and from the side lobes of
/// later paths, and is within 17 dB of the strongest. Gives nothing if no paths stand out at all.
std::optional<Placement> place_paths(const float* profiles, const int32_t* users, size_t pieces,
                                     size_t variants, size_t length, const PlacementRules& rules);

} // namespace gr::arraysync
