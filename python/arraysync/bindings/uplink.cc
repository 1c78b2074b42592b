#include "bindings.h"

#include <gnuradio/arraysync/match_taps.h>
#include <gnuradio/arraysync/match_users.h>
#include <gnuradio/arraysync/separate_users.h>

namespace
{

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
    module.def("match_users", &batch_match_users, "frames"_a, "start"_a, "period"_a, "symbols"_a,
               "fft_len"_a, "weights"_a, "first_delay"_a, "cfo"_a);
    module.def("separate_users", &batch_separate_users, "symbols"_a.noconvert(), "tap_gram"_a,
               "first_delay"_a, "used"_a, "cfo"_a, "phases"_a);
});

} // namespace
