#include "bindings.h"

#include <gnuradio/arraysync/common_phase.h>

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

py::tuple batch_phase_blind_scatter(const Array<cf32>& received, const Array<cf32>& model,
                                    const Array<cf32>& correlation, const Array<float>& information)
{
    const auto shape = shape_of<3>(received, "received");
    const size_t count = shape[0], chains = shape[1], samples = shape[2];
    require_shape(model, {count, chains, samples}, "model");
    require_shape(correlation, {count, samples}, "correlation");
    require_shape(information, {count, samples}, "information");
    Array<cf32> residual({count, chains, chains}), removed({count, chains, chains});
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            phase_blind_scatter(received.data(f), model.data(f), correlation.data(f),
                                information.data(f), chains, samples, residual.mutable_data(f),
                                removed.mutable_data(f));
    });
    return py::make_tuple(residual, removed);
}

const Bindings bindings([](py::module_& module) {
    module.def("unwind_and_mix", &batch_unwind_and_mix, "signal"_a, "phase"_a, "mix"_a);
    module.def("correlate_chains", &batch_correlate_chains, "received"_a, "model"_a);
    module.def("phase_blind_scatter", &batch_phase_blind_scatter, "received"_a, "model"_a,
               "correlation"_a, "information"_a);
});

} // namespace
