#include <gnuradio/arraysync/delay_profile.h>
#include <gnuradio/arraysync/frame_follower.h>

#include <cstdlib>

namespace gr::arraysync
{

bool explains_clearly(const float* explained, const float* energies, const int32_t* leaders,
                      size_t pieces, size_t variants)
{
    for (size_t leader = 0; leader < pieces; ++leader) {
        if (size_t(leaders[leader]) != leader)
            continue;
        float together = 0;
        for (size_t p = leader; p < pieces; ++p)
            together += size_t(leaders[p]) == leader ? explained[p] : 0;
        if (!(together > energies[leader * variants] / 2))
            return false;
    }
    return true;
}

bool follow_frames(const cf32* samples, size_t count, size_t antennas, const TimingWindows& windows,
                   const PlacementRules& rules, const Rhythm& rhythm,
                   std::vector<FollowedFrame>& frames)
{
    const size_t pieces = windows.pieces, variants = windows.variants, length = windows.length;
    std::vector<cf32> means(antennas);
    std::vector<float> gains(antennas), energies(pieces * variants);
    std::vector<float> profiles(energies.size() * length);
    for (size_t origin = 0; origin + windows.span <= count;) {
        const cf32* const frame = samples + origin * antennas;
        level_antennas(frame + windows.level_first * antennas,
                       windows.level_end - windows.level_first, antennas, means.data(),
                       gains.data());
        for (size_t p = 0, row = 0; p < pieces; ++p, row += variants)
            delay_profiles(frame, antennas, means.data(), gains.data(), windows.positions + row,
                           windows.cycles + row, variants, windows.weights + p * length, length,
                           &profiles[row * length], &energies[row]);
        auto paths = place_paths(profiles.data(), windows.users, pieces, variants, length, rules);
        if (!paths || std::abs(paths->first - rhythm.delay) > rhythm.slack ||
            !explains_clearly(paths->explained.data(), energies.data(), windows.leaders, pieces,
                              variants))
            return false;
        const int64_t step = rhythm.period + paths->first - rhythm.delay;
        frames.push_back({int64_t(origin), std::move(*paths)});
        origin += step;
    }
    return true;
}

} // namespace gr::arraysync
