#include "bindings.h"

#include <gnuradio/arraysync/carrier_layout.h>
#include <gnuradio/arraysync/carrier_tones.h>

namespace
{

/// Leaves the bodies of all frames at the start of `frames`' memory.
Array<float> batch_gather(Array<cf32>& frames, size_t start, size_t symbols, size_t step,
                          size_t length)
{
    const auto shape = shape_of<3>(frames, "frames");
    const size_t count = shape[0], room = shape[1], antennas = shape[2];
    if (symbols == 0 || length == 0 || std::max({start, symbols, step}) > room || step < length ||
        start + (symbols - 1) * step + length > room)
        throw py::value_error("the bodies must lie apart, and within a frame");
    Array<float> energies({count, antennas});
    cf32* bodies = frames.mutable_data();
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            gather_bodies(frames.data(f, start), symbols, step, length, antennas,
                          bodies + f * length * symbols * antennas, energies.mutable_data(f));
    });
    return energies;
}

py::tuple batch_tones(const CarrierComb& comb, const Array<cf32>& values, size_t first,
                      bool fourth_power, size_t length)
{
    const auto shape = shape_of<3>(values, "values");
    const size_t count = shape[0], symbols = shape[1];
    require_shape(values, {count, symbols, comb.slots()}, "values");
    if (first >= symbols || length < symbols - first)
        throw py::value_error("between one and length symbols must follow the first");
    Array<float> moments({count, size_t(2), comb.slots()}),
        periodograms({count, comb.users(), length});
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            measure_tones(comb, values.data(f, first), symbols - first, fourth_power, length,
                          moments.mutable_data(f), periodograms.mutable_data(f));
    });
    return py::make_tuple(moments, periodograms);
}

/// Takes the last symbols of `values`, as many as there are turns.
Array<cf32> batch_place(const CarrierComb& comb, const Array<cf32>& values,
                        const Array<cf32>& factors, const Array<cf32>& turns)
{
    const auto shape = shape_of<3>(values, "values");
    const size_t count = shape[0], symbols = shape_of<3>(turns, "turns")[2], users = comb.users();
    require_shape(values, {count, std::max(shape[1], symbols), comb.slots()}, "values");
    require_shape(factors, {count, users, comb.fft_len}, "factors");
    require_shape(turns, {count, users, symbols}, "turns");
    Array<cf32> grid({count, users, symbols, comb.fft_len});
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            place_carriers(comb, values.data(f, shape[1] - symbols), symbols, factors.data(f),
                           turns.data(f), grid.mutable_data(f));
    });
    return grid;
}

const Bindings bindings([](py::module_& module) {
    module.def("gather_bodies", &batch_gather, "frames"_a.noconvert(), "start"_a, "symbols"_a,
               "step"_a, "length"_a);
    module.def("measure_tones", &batch_tones, "comb"_a, "values"_a, "first"_a, "fourth_power"_a,
               "length"_a);
    module.def("place_carriers", &batch_place, "comb"_a, "values"_a, "factors"_a, "turns"_a);
});

} // namespace
