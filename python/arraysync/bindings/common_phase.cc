#include "bindings.h"

#include <gnuradio/arraysync/common_phase.h>
#include <gnuradio/arraysync/noise_weights.h>

#include <numeric>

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

/// Each chain's spectra (frames, chains, symbols, carriers) of each frame's, or all frames',
/// `symbols`.
Array<cf32> batch_through_channel(const Array<cf32>& channel, const Array<cf32>& symbols)
{
    const auto shape = shape_of<3>(channel, "channel");
    const bool shared = symbols.ndim() == 2;
    const size_t count = shape[0], chains = shape[1], carriers = shape[2];
    const size_t terms = symbols.shape(shared ? 0 : 1);
    require_shape(symbols,
                  shared ? std::vector{terms, carriers} : std::vector{count, terms, carriers},
                  "symbols");
    Array<cf32> out({count, chains, terms, carriers});
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            for (size_t m = 0; m < chains; ++m)
                for (size_t s = 0; s < terms; ++s)
                    multiply(channel.data(f, m), shared ? symbols.data(s) : symbols.data(f, s),
                             carriers, out.mutable_data(f, m, s));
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

/// What `received` says against `model`: the correlation and information of `correlate_chains`, but
/// for noise of the measured level, and that noise's whitener.
py::tuple batch_measure_phase_and_noise(const Array<cf32>& received, const Array<cf32>& model,
                                        const Array<double>& freedom)
{
    const auto shape = shape_of<3>(received, "received");
    const size_t count = shape[0], chains = shape[1], samples = shape[2];
    require_shape(model, {count, chains, samples}, "model");
    require_shape(freedom, {count}, "freedom");
    Array<cf32> correlations({count, samples}), whiteners({count, chains, chains});
    Array<float> informations({count, samples});
    without_gil([&] {
        std::vector<cf32> residual(chains * chains), removed(chains * chains);
        for (size_t f = 0; f < count; ++f) {
            cf32* correlation = correlations.mutable_data(f);
            float* information = informations.mutable_data(f);
            correlate_chains(received.data(f), model.data(f), chains, samples, correlation,
                             information);
            phase_blind_scatter(received.data(f), model.data(f), correlation, information, chains,
                                samples, residual.data(), removed.data());
            const double signal =
                std::reduce(information, information + samples) / (2 * chains * samples);
            const float scale =
                1 / noise_whitener(residual.data(), removed.data(), chains, samples, freedom.at(f),
                                   signal, whiteners.mutable_data(f));
            for (size_t n = 0; n < samples; ++n) {
                correlation[n] *= scale;
                information[n] *= scale;
            }
        }
    });
    return py::make_tuple(correlations, informations, whiteners);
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
    module.def("sum_over_symbols", &batch_sum_over_symbols, "spectra"_a, "symbols"_a);
    module.def("sum_over_chains", &batch_sum_over_chains, "spectra"_a, "weights"_a);
    module.def("chain_power", &batch_chain_power, "signal"_a);
    module.def("correlate_chains", &batch_correlate_chains, "received"_a, "model"_a);
    module.def("through_channel", &batch_through_channel, "channel"_a, "symbols"_a);
    module.def("measure_phase_and_noise", &batch_measure_phase_and_noise, "received"_a, "model"_a,
               "freedom"_a);
    module.def("wiener_gains", &batch_wiener_gains, "levels"_a, "first_group"_a, "group"_a,
               "threshold"_a, "looks"_a);
});

} // namespace
