#include "bindings.h"

#include <gnuradio/arraysync/match_users.h>
#include <gnuradio/arraysync/separate_users.h>

namespace
{

/// `symbols` bodies of each frame, the first at sample `start` and one every `period` samples.
Array<cf32> batch_match_users(const Array<cf32>& frames, size_t start, size_t period,
                              size_t symbols, const Array<cf32>& weights, const Array<double>& cfo)
{
    const auto frame = shape_of<3>(frames, "frames");
    const auto weight = shape_of<4>(weights, "weights");
    const size_t count = frame[0], samples = frame[1];
    const UplinkShape shape{weight[1], symbols, weight[2], frame[2]};
    require_shape(weights, {count, shape.users, shape.fft_len, shape.antennas}, "weights");
    require_shape(cfo, {count, shape.users}, "cfo");
    if (symbols == 0 || std::max({start, period, symbols}) > samples ||
        start + (symbols - 1) * period + shape.fft_len > samples)
        throw py::value_error("the symbols must lie inside the frames");
    Array<cf32> out({count, shape.users, symbols, shape.fft_len});
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            match_users(shape, frames.data(f, start), period * shape.antennas, weights.data(f),
                        cfo.data(f), out.mutable_data(f));
    });
    return out;
}

Array<float> batch_separate_users(Array<cf32>& symbols, const Array<cf32>& response,
                                  const Array<cf32>& tap_gram, int first_delay,
                                  const Array<double>& cfo)
{
    const auto grid = shape_of<4>(symbols, "symbols");
    const size_t count = grid[0];
    const UplinkShape shape{grid[1], grid[2], grid[3], shape_of<4>(response, "response")[3]};
    const size_t taps = shape_of<3>(tap_gram, "tap_gram")[1] / shape.users;
    require_shape(response, {count, shape.users, shape.fft_len, shape.antennas}, "response");
    require_shape(tap_gram, {count, shape.users * taps, shape.users * taps}, "tap_gram");
    require_shape(cfo, {count, shape.users}, "cfo");
    if (taps > shape.fft_len)
        throw py::value_error("there must be no more taps than carriers");
    Array<float> sinr({count, shape.users, shape.fft_len});
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            separate_users(shape,
                           {response.data(f), tap_gram.data(f), taps, first_delay, cfo.data(f)},
                           symbols.mutable_data(f), sinr.mutable_data(f));
    });
    return sinr;
}

const Bindings bindings([](py::module_& module) {
    module.def("match_users", &batch_match_users, "frames"_a, "start"_a, "period"_a, "symbols"_a,
               "weights"_a, "cfo"_a);
    module.def("separate_users", &batch_separate_users, "symbols"_a.noconvert(), "response"_a,
               "tap_gram"_a, "first_delay"_a, "cfo"_a);
});

} // namespace
