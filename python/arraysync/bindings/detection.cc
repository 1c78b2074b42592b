#include "stream_places.h"

#include <gnuradio/arraysync/delay_profile.h>
#include <gnuradio/arraysync/frame_follower.h>
#include <gnuradio/arraysync/training_search.h>

#include <algorithm>

namespace
{

/// Handing the GIL to another thread and back costs more than work on this few `values`.
template <typename Work>
void if_long_without_gil(size_t values, Work work)
{
    values < (1 << 14) ? work() : without_gil(work);
}

/// The number of antennas, once every window is known to lie inside `samples`.
size_t check_windows(const Array<cf32>& samples, const Array<int64_t>& positions, size_t length)
{
    const auto shape = shape_of<2>(samples, "samples");
    const int64_t last = int64_t(shape[0]) - int64_t(length);
    require(std::all_of(positions.data(), positions.data() + positions.size(),
                        [&](int64_t position) { return 0 <= position && position <= last; }),
            "a window lies outside the samples");
    return shape[1];
}

py::tuple bound_score_training(const Array<cf32>& samples, const Array<int64_t>& positions,
                               const Array<float>& cycles, const Array<cf32>& products,
                               const Array<float>& shapes, const Array<int32_t>& terms,
                               size_t stride, size_t shifts, size_t group_step, size_t probes,
                               float least_score, bool rough, const py::object& made_of)
{
    const auto shape = shape_of<3>(products, "products");
    const size_t patterns = shape[0], length = shape[1];
    const size_t windows = shape_of<1>(positions, "positions")[0];
    const size_t term_count = shape_of<2>(terms, "terms")[0];
    const size_t antennas = check_windows(samples, positions, length);
    require_shape(cycles, {windows}, "cycles");
    require_shape(products, {patterns, length, search_lags}, "products");
    require_shape(shapes, {patterns, 2}, "shapes");
    require_shape(terms, {term_count, 3}, "terms");
    require(0 < stride && length % stride == 0 && shifts <= length,
            "stride must divide the length, and shifts not exceed it");
    require(group_step > 0, "group_step must be at least 1");
    const auto* list = reinterpret_cast<const SearchTerm*>(terms.data());
    for (size_t i = 0; i < term_count; ++i)
        require(size_t(list[i].pattern) < patterns && size_t(list[i].window) < windows &&
                    probes <= windows - list[i].window,
                "a term names a pattern or window that is not there");
    Array<cf32> spectra, lag_weights;
    Array<int32_t> of_pattern;
    SearchSymbols symbols{};
    if (!made_of.is_none()) {
        std::tie(spectra, of_pattern, lag_weights) =
            made_of.cast<std::tuple<Array<cf32>, Array<int32_t>, Array<cf32>>>();
        symbols = {shape_of<2>(spectra, "spectra")[0], spectra.data(), of_pattern.data(),
                   lag_weights.data()};
        require_shape(spectra, {symbols.count, length}, "spectra");
        require_shape(of_pattern, {patterns}, "of_pattern");
        require_shape(lag_weights, {patterns, search_lags}, "lag_weights");
        require(std::all_of(of_pattern.data(), of_pattern.data() + patterns,
                            [&](int32_t symbol) { return size_t(symbol) < symbols.count; }),
                "a pattern names a symbol that is not there");
        require(stride == 1 && length % 4 == 0 && antennas <= search_group,
                "symbols need a stride of 1, a length that 4 divides, and one group of antennas");
    }
    const SearchBank bank{length,          stride,        patterns,
                          products.data(), shapes.data(), list,
                          term_count,      shifts,        group_step,
                          least_score,     rough,         made_of.is_none() ? nullptr : &symbols};
    std::vector<SearchHit> hits(probes);
    without_gil([&] {
        score_training(samples.data(), antennas, positions.data(), cycles.data(), windows, bank,
                       probes, hits.data());
    });
    Array<float> scores(probes);
    Array<int32_t> delays(probes), best_shifts(probes);
    float* score = scores.mutable_data();
    int32_t *delay = delays.mutable_data(), *shift = best_shifts.mutable_data();
    for (const SearchHit& hit : hits)
        *score++ = hit.score, *delay++ = hit.delay, *shift++ = hit.shift;
    return py::make_tuple(scores, delays, best_shifts);
}

/// Antennas are levelled on `samples[first:end]`. Each symbol has its own row of windows.
py::tuple batch_delay_profiles(const Array<cf32>& samples, size_t first, size_t end,
                               const Array<int64_t>& positions, const Array<float>& cycles,
                               const Array<cf32>& weights)
{
    const auto shape = shape_of<2>(positions, "positions");
    const size_t symbols = shape[0], windows = shape[1];
    const size_t length = shape_of<2>(weights, "weights")[1];
    const size_t antennas = check_windows(samples, positions, length);
    require_shape(cycles, {symbols, windows}, "cycles");
    require_shape(weights, {symbols, length}, "weights");
    require(first < end && end <= size_t(samples.shape(0)), "first and end must span some samples");
    Array<float> profiles({symbols, windows, length}), energies({symbols, windows});
    if_long_without_gil(profiles.size() * antennas, [&] {
        std::vector<cf32> means(antennas);
        std::vector<float> gains(antennas);
        level_antennas(samples.data(first), end - first, antennas, means.data(), gains.data());
        for (size_t s = 0; s < symbols; ++s)
            delay_profiles(samples.data(), antennas, means.data(), gains.data(), positions.data(s),
                           cycles.data(s), windows, weights.data(s), length,
                           profiles.mutable_data(s), energies.mutable_data(s));
    });
    return py::make_tuple(profiles, energies);
}

template <typename T>
py::list as_list(const std::vector<T>& values)
{
    py::list list;
    for (const T value : values)
        list.append(value);
    return list;
}

void check_rules(const PlacementRules& rules, const Array<int32_t>& users, size_t pieces,
                 size_t length)
{
    require_shape(users, {pieces}, "users");
    require(pieces && std::all_of(users.data(), users.data() + pieces,
                                  [&](int32_t user) { return size_t(user) < pieces; }),
            "users must count from 0");
    require(0 < rules.fit && rules.fit <= rules.taps && rules.taps < rules.period &&
                rules.period <= length && rules.radius <= rules.period && rules.looks >= 1,
            "fit, taps, period and the profiles' length must ascend, and looks be at least 1");
}

py::object bound_place_paths(const Array<float>& profiles, const Array<int32_t>& users,
                             size_t period, size_t taps, size_t fit, size_t radius,
                             float oversampling, float looks)
{
    const auto shape = shape_of<3>(profiles, "profiles");
    const PlacementRules rules{period, taps, fit, radius, oversampling, looks};
    check_rules(rules, users, shape[0], shape[2]);
    std::optional<Placement> placed;
    if_long_without_gil(profiles.size(), [&] {
        placed = place_paths(profiles.data(), users.data(), shape[0], shape[1], shape[2], rules);
    });
    if (!placed)
        return py::none();
    return py::make_tuple(placed->first, placed->cut, placed->window, as_list(placed->variants),
                          as_list(placed->energy), as_list(placed->explained));
}

bool bound_explains_clearly(const Array<float>& explained, const Array<float>& energies,
                            const Array<int32_t>& leaders)
{
    const auto shape = shape_of<2>(energies, "energies");
    require_shape(explained, {shape[0]}, "explained");
    require_shape(leaders, {shape[0]}, "leaders");
    return explains_clearly(explained.data(), energies.data(), leaders.data(), shape[0], shape[1]);
}

/// Gives the frames' first paths and cuts, from `samples[0]` as tap 0 of the first frame; their
/// variants and energies, each (frames, users); and whether the samples ran out.
py::tuple bound_follow_frames(const Array<cf32>& samples, size_t first, size_t end,
                              const Array<int64_t>& positions, const Array<float>& cycles,
                              const Array<cf32>& weights, const Array<int32_t>& users,
                              const Array<int32_t>& leaders, size_t period, size_t taps, size_t fit,
                              size_t radius, float oversampling, float looks, int64_t frame_period,
                              int64_t delay, int64_t slack)
{
    const auto shape = shape_of<2>(positions, "positions");
    const size_t pieces = shape[0], variants = shape[1];
    const size_t length = shape_of<2>(weights, "weights")[1];
    const size_t antennas = check_windows(samples, positions, length);
    const PlacementRules rules{period, taps, fit, radius, oversampling, looks};
    check_rules(rules, users, pieces, length);
    require_shape(cycles, {pieces, variants}, "cycles");
    require_shape(weights, {pieces, length}, "weights");
    require_shape(leaders, {pieces}, "leaders");
    const size_t span =
        *std::max_element(positions.data(), positions.data() + positions.size()) + length;
    require(first < end && end <= span, "first and end must span some of the windows' samples");
    require_places({frame_period, delay, slack});
    require(slack < frame_period, "slack must be less than the frames' period");
    const TimingWindows windows{pieces,         variants,     length,           span,
                                first,          end,          positions.data(), cycles.data(),
                                weights.data(), users.data(), leaders.data()};
    std::vector<FollowedFrame> frames;
    bool ran_out = false;
    if_long_without_gil(samples.size(), [&] {
        ran_out = follow_frames(samples.data(), samples.shape(0), antennas, windows, rules,
                                {frame_period, delay, slack}, frames);
    });
    const size_t count = frames.size();
    const size_t user_count = *std::max_element(users.data(), users.data() + pieces) + 1;
    Array<int64_t> places({size_t(2), count});
    Array<int32_t> chosen({count, user_count});
    Array<float> energy({count, user_count});
    for (size_t f = 0; f < count; ++f) {
        const Placement& paths = frames[f].paths;
        places.mutable_data()[f] = frames[f].origin + paths.first;
        places.mutable_data()[count + f] = frames[f].origin + paths.cut;
        std::copy_n(paths.variants.data(), user_count, chosen.mutable_data() + f * user_count);
        std::copy_n(paths.energy.data(), user_count, energy.mutable_data() + f * user_count);
    }
    return py::make_tuple(places, chosen, energy, ran_out);
}

const Bindings bindings([](py::module_& module) {
    module.attr("SEARCH_LAGS") = search_lags;
    module.attr("SEARCH_DELAYS") = search_delays;
    module.attr("SEARCH_GROUP") = search_group;
    module.def("place_paths", &bound_place_paths, "profiles"_a, "users"_a, "period"_a, "taps"_a,
               "fit"_a, "radius"_a, "oversampling"_a, "looks"_a);
    module.def("explains_clearly", &bound_explains_clearly, "explained"_a, "energies"_a,
               "leaders"_a);
    module.def("follow_frames", &bound_follow_frames, "samples"_a, "first"_a, "end"_a,
               "positions"_a, "cycles"_a, "weights"_a, "users"_a, "leaders"_a, "period"_a, "taps"_a,
               "fit"_a, "radius"_a, "oversampling"_a, "looks"_a, "frame_period"_a, "delay"_a,
               "slack"_a);
    module.def("score_training", &bound_score_training, "samples"_a, "positions"_a, "cycles"_a,
               "products"_a, "shapes"_a, "terms"_a, "stride"_a, "shifts"_a, "group_step"_a,
               "probes"_a, "least_score"_a = 0, "rough"_a = false, "symbols"_a = py::none());
    module.def("delay_profiles", &batch_delay_profiles, "samples"_a, "first"_a, "end"_a,
               "positions"_a, "cycles"_a, "weights"_a);
});

} // namespace
