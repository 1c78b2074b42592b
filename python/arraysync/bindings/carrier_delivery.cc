#include "phase_tracking.h"

#include <gnuradio/arraysync/carrier_layout.h>
#include <gnuradio/arraysync/carrier_tones.h>
#include <gnuradio/arraysync/decided_gains.h>

#include <pybind11/stl.h>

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

Array<cf32> batch_equalise(const std::vector<const OwnedPhaseSetup*>& trackers,
                           const Array<cf32>& values, const Array<cf32>& gains,
                           const Array<float>& noise, size_t training,
                           const Array<double>& rate_variance)
{
    const auto shape = shape_of<4>(values, "values");
    const size_t frames = shape[0], count = shape[2], carriers = shape[3], users = trackers.size();
    require_shape(values, {frames, users, count, carriers}, "values");
    require_shape(gains, {frames, users, carriers}, "gains");
    require_shape(noise, {frames, users, carriers}, "noise");
    require_shape(rate_variance, {frames, users}, "rate_variance");
    for (const OwnedPhaseSetup* tracker : trackers)
        if (!tracker || tracker->setup.carriers != carriers)
            throw py::value_error("each user needs a tracker of as many carriers as the values");
    Array<cf32> symbols({frames, users, count, carriers});
    without_gil([&] {
        for (size_t f = 0; f < frames; ++f)
            for (size_t k = 0; k < users; ++k) {
                PhaseTrackerSetup setup = trackers[k]->setup;
                setup.lead = double(training + 1) / 2;
                equalise_by_decisions(setup, values.data(f, k), count, gains.data(f, k),
                                      noise.data(f, k), training, rate_variance.at(f, k),
                                      symbols.mutable_data(f, k));
            }
    });
    return symbols;
}

const Bindings bindings([](py::module_& module) {
    module.def("gather_bodies", &batch_gather, "frames"_a.noconvert(), "start"_a, "symbols"_a,
               "step"_a, "length"_a);
    module.def("measure_tones", &batch_tones, "comb"_a, "values"_a, "first"_a, "fourth_power"_a,
               "length"_a);
    module.def("place_carriers", &batch_place, "comb"_a, "values"_a, "factors"_a, "turns"_a);
    module.def("equalise_by_decisions", &batch_equalise, "trackers"_a, "values"_a, "gains"_a,
               "noise"_a, "training"_a, "rate_variance"_a);
});

} // namespace
