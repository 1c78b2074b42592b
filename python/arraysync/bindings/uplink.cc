#include "bindings.h"

#include <gnuradio/arraysync/align_training.h>
#include <gnuradio/arraysync/match_taps.h>
#include <gnuradio/arraysync/match_users.h>
#include <gnuradio/arraysync/separate_users.h>

#include <pybind11/stl.h>

#include <optional>

namespace
{

/// `samples` is (frames, users, rows, columns), or has one entry for all users.
std::pair<TrainingBasis, TrainingStack>
checked_training(const Array<cf32>& samples, const Array<cf32>& bases, const Array<float>& times)
{
    const auto [count, sets, rows, columns] = shape_of<4>(samples, "samples");
    const auto basis = shape_of<3>(bases, "bases");
    const size_t users = basis[0];
    require_shape(samples, {count, sets == 1 ? 1 : users, basis[2], columns}, "samples");
    require_shape(times, {users, rows}, "times");
    return {{basis[1], rows, bases.data(), times.data()},
            {count, users, columns, samples.data(), sets == 1}};
}

py::tuple batch_align_training(const Array<cf32>& samples, const Array<cf32>& bases,
                               const Array<float>& times, const Array<double>& cfo,
                               const std::optional<Array<bool>>& wanted)
{
    const auto training = checked_training(samples, bases, times);
    const TrainingStack& stack = training.second;
    require_shape(cfo, {stack.frames, stack.users}, "cfo");
    if (wanted)
        require_shape(*wanted, {stack.frames, stack.users, stack.columns}, "wanted");
    const std::vector shape{stack.frames, stack.users, training.first.dimensions, stack.columns};
    Array<cf32> fits(shape), slopes(shape);
    Array<float> terms({stack.frames, stack.users, size_t(4), stack.columns});
    without_gil([&] {
        align_trainings(training.first, stack, cfo.data(), wanted ? wanted->data() : nullptr,
                        fits.mutable_data(), slopes.mutable_data(), terms.mutable_data());
    });
    return py::make_tuple(fits, slopes, terms);
}

Array<float> batch_score_offsets(const Array<cf32>& samples, const Array<cf32>& bases,
                                 const Array<float>& times, const Array<double>& offsets)
{
    const auto training = checked_training(samples, bases, times);
    const size_t count = shape_of<1>(offsets, "offsets")[0];
    Array<float> scores({training.second.frames, training.second.users, count});
    without_gil([&] {
        score_offsets(training.first, training.second, offsets.data(), count,
                      scores.mutable_data());
    });
    return scores;
}

UplinkShape checked(UplinkShape shape)
{
    if (shape.taps > shape.fft_len)
        throw py::value_error("there must be no more taps than carriers");
    return shape;
}

/// `symbols` bodies of each frame, the first at sample `start` and one every `period` samples.
Array<cf32> batch_match_users(const Array<cf32>& frames, size_t start, size_t period,
                              size_t symbols, size_t fft_len, const Array<cf32>& weights,
                              int first_delay, const Array<double>& cfo)
{
    const auto frame = shape_of<3>(frames, "frames");
    const auto weight = shape_of<4>(weights, "weights");
    const size_t count = frame[0], samples = frame[1], antennas = frame[2];
    const auto shape = checked({weight[1], symbols, fft_len, weight[2], first_delay});
    require_shape(weights, {count, shape.users, shape.taps, antennas}, "weights");
    require_shape(cfo, {count, shape.users}, "cfo");
    if (symbols == 0 || period < std::max<size_t>(fft_len, 2) ||
        std::max({start, period, symbols}) > samples ||
        start + (symbols - 1) * period + fft_len > samples)
        throw py::value_error("the symbols must lie one after another inside the frames");
    const auto match = suits_match_taps(shape, antennas) ? match_taps : match_users;
    Array<cf32> out({count, shape.users, symbols, fft_len});
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            match(shape, antennas, frames.data(f, start), period * antennas, weights.data(f),
                  cfo.data(f), out.mutable_data(f));
    });
    return out;
}

Array<float> batch_separate_users(Array<cf32>& symbols, const Array<cf32>& tap_gram,
                                  int first_delay, const Array<bool>& used,
                                  const Array<double>& cfo, const Array<float>& phases)
{
    const auto grid = shape_of<4>(symbols, "symbols");
    const size_t count = grid[0], users = grid[1];
    const size_t taps = shape_of<3>(tap_gram, "tap_gram")[1] / users;
    const auto shape = checked({users, grid[2], grid[3], taps, first_delay});
    require_shape(tap_gram, {count, users * taps, users * taps}, "tap_gram");
    require_shape(used, {count, users, shape.fft_len}, "used");
    require_shape(cfo, {count, users}, "cfo");
    require_shape(phases, {count, users, shape.symbols}, "phases");
    Array<float> sinr({count, users, shape.fft_len});
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            separate_users(shape, {tap_gram.data(f), used.data(f), cfo.data(f), phases.data(f)},
                           symbols.mutable_data(f), sinr.mutable_data(f));
    });
    return sinr;
}

const Bindings bindings([](py::module_& module) {
    module.def("align_training", &batch_align_training, "samples"_a, "bases"_a, "times"_a, "cfo"_a,
               "wanted"_a = py::none());
    module.def("score_offsets", &batch_score_offsets, "samples"_a, "bases"_a, "times"_a,
               "offsets"_a);
    module.def("match_users", &batch_match_users, "frames"_a, "start"_a, "period"_a, "symbols"_a,
               "fft_len"_a, "weights"_a, "first_delay"_a, "cfo"_a);
    module.def("separate_users", &batch_separate_users, "symbols"_a.noconvert(), "tap_gram"_a,
               "first_delay"_a, "used"_a, "cfo"_a, "phases"_a);
});

} // namespace
