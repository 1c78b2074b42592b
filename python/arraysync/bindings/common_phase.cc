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

/// Correlates (frames, chains, symbols, carriers) with each frame's, or all frames', `symbols`.
Array<cf32> batch_sum_over_symbols(const Array<cf32>& spectra, const Array<cf32>& symbols)
{
    const auto shape = shape_of<4>(spectra, "spectra");
    const size_t count = shape[0], chains = shape[1], terms = shape[2], carriers = shape[3];
    const bool shared = symbols.ndim() == 2;
    require_shape(symbols,
                  shared ? std::vector{terms, carriers} : std::vector{count, terms, carriers},
                  "symbols");
    Array<cf32> out({count, chains, carriers});
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            for (size_t m = 0; m < chains; ++m)
                conjugate_sum(symbols.data(shared ? 0 : f), spectra.data(f, m), carriers, terms,
                              carriers, out.mutable_data(f, m));
    });
    return out;
}

/// Combines (frames, chains, symbols, carriers) with the conjugate of each chain's `weights`.
Array<cf32> batch_sum_over_chains(const Array<cf32>& spectra, const Array<cf32>& weights)
{
    const auto shape = shape_of<4>(spectra, "spectra");
    const size_t count = shape[0], chains = shape[1], symbols = shape[2], carriers = shape[3];
    require_shape(weights, {count, chains, carriers}, "weights");
    Array<cf32> out({count, symbols, carriers});
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            for (size_t s = 0; s < symbols; ++s)
                conjugate_sum(weights.data(f), spectra.data(f, 0, s), symbols * carriers, chains,
                              carriers, out.mutable_data(f, s));
    });
    return out;
}

Array<float> batch_chain_power(const Array<cf32>& signal)
{
    const auto shape = shape_of<3>(signal, "signal");
    Array<float> out({shape[0], shape[2]});
    without_gil([&] {
        for (size_t f = 0; f < shape[0]; ++f)
            chain_power(signal.data(f), shape[1], shape[2], out.mutable_data(f));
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
    module.def("sum_over_symbols", &batch_sum_over_symbols, "spectra"_a, "symbols"_a);
    module.def("sum_over_chains", &batch_sum_over_chains, "spectra"_a, "weights"_a);
    module.def("chain_power", &batch_chain_power, "signal"_a);
    module.def("correlate_chains", &batch_correlate_chains, "received"_a, "model"_a);
    module.def("phase_blind_scatter", &batch_phase_blind_scatter, "received"_a, "model"_a,
               "correlation"_a, "information"_a);
});

} // namespace
