#include "bindings.h"

#include <gnuradio/arraysync/common_phase.h>
#include <gnuradio/arraysync/noise_weights.h>

namespace
{

Array<cf32> batch_unwind_and_mix(const Array<cf32>& signal, const Array<double>& phase,
                                 const Array<cf32>& mix)
{
    const auto shape = shape_of<3>(signal, "signal");
    const size_t count = shape[0], chains = shape[1], samples = shape[2];
    require_shape(phase, {count, samples}, "phase");
    require_shape(mix, {count, chains, chains}, "mix");
    Array<cf32> out({count, chains, samples});
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            unwind_and_mix(signal.data(f), phase.data(f), mix.data(f), chains, samples,
                           out.mutable_data(f));
    });
    return out;
}

/// `phase` and `advance` have one entry for each of the symbols (frames, symbols, carriers).
Array<cf32> batch_unwind_carriers(const Array<cf32>& symbols, const Array<double>& phase,
                                  const Array<double>& advance)
{
    const auto shape = shape_of<3>(symbols, "symbols");
    require_shape(phase, {shape[0], shape[1]}, "phase");
    require_shape(advance, {shape[0], shape[1]}, "advance");
    Array<cf32> out(shape);
    without_gil([&] {
        for (size_t i = 0, at = 0; i < shape[0] * shape[1]; ++i, at += shape[2])
            unwind_carriers(symbols.data() + at, shape[2], phase.data()[i], advance.data()[i],
                            out.mutable_data() + at);
    });
    return out;
}

py::tuple batch_correlate_chains(const Array<cf32>& received, const Array<cf32>& model)
{
    const auto shape = shape_of<3>(received, "received");
    const size_t count = shape[0], chains = shape[1], samples = shape[2];
    require_shape(model, {count, chains, samples}, "model");
    Array<cf32> correlation({count, samples});
    Array<float> information({count, samples});
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            correlate_chains(received.data(f), model.data(f), chains, samples,
                             correlation.mutable_data(f), information.mutable_data(f));
    });
    return py::make_tuple(correlation, information);
}

Array<float> batch_wiener_gains(const Array<float>& levels, size_t first_group, size_t group,
                                float threshold, float looks)
{
    const auto shape = shape_of<2>(levels, "levels");
    if (!first_group || !group)
        throw py::value_error("groups cannot be empty");
    Array<float> gains({shape[0], shape[1]});
    without_gil([&] {
        for (size_t f = 0; f < shape[0]; ++f)
            wiener_gains(levels.data(f), shape[1], first_group, group, threshold, looks,
                         gains.mutable_data(f));
    });
    return gains;
}

const Bindings bindings([](py::module_& module) {
    module.def("unwind_and_mix", &batch_unwind_and_mix, "signal"_a, "phase"_a, "mix"_a);
    module.def("unwind_carriers", &batch_unwind_carriers, "symbols"_a, "phase"_a, "advance"_a);
    module.def("correlate_chains", &batch_correlate_chains, "received"_a, "model"_a);
    module.def("wiener_gains", &batch_wiener_gains, "levels"_a, "first_group"_a, "group"_a,
               "threshold"_a, "looks"_a);
});

} // namespace
