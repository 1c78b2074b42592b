#include "bindings.h"

#include <gnuradio/arraysync/static_channel.h>

namespace
{

/// The bodies begin at sample `first` of each frame, which is at `time`.
py::tuple batch_symbol_spectra(const Array<cf32>& frames, size_t first, double time, size_t symbols,
                               size_t fft_len, size_t symbol_len, const Array<double>& cycles)
{
    const auto size = shape_of<3>(frames, "frames");
    const size_t count = size[0], antennas = size[2];
    require_shape(cycles, {count}, "cycles");
    require_runs(first, symbols, symbol_len, fft_len, size[1],
                 "the symbols must lie inside the frames");
    Array<cf32> spectra({count, symbols, antennas, fft_len});
    Array<float> energy({count, symbols, antennas});
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            symbol_spectra({symbols, antennas, fft_len}, frames.data(f, first), symbol_len, time,
                           cycles.at(f), spectra.mutable_data(f), energy.mutable_data(f));
    });
    return py::make_tuple(spectra, energy);
}

/// The shape of the symbols from `start` to before `stop`, which may be none.
SpectraShape part(const Array<cf32>& spectra, size_t start, size_t stop)
{
    const auto size = shape_of<4>(spectra, "spectra");
    if (start > stop || stop > size[1])
        throw py::value_error("the symbols must lie inside the spectra");
    return {stop - start, size[2], size[3]};
}

Array<cf32> batch_combine_antennas(const Array<cf32>& spectra, size_t start, size_t stop,
                                   const Array<cf32>& weights)
{
    const SpectraShape shape = part(spectra, start, stop);
    const size_t count = spectra.shape(0);
    require_shape(weights, {count, shape.antennas, shape.fft_len}, "weights");
    Array<cf32> out({count, shape.symbols, shape.fft_len});
    without_gil([&] {
        for (size_t f = 0; f < count && shape.symbols; ++f)
            combine_antennas(shape, spectra.data(f, start), weights.data(f), out.mutable_data(f));
    });
    return out;
}

/// `sent`, `phases` and `delays` have the same symbols as `spectra`, or at least up to `stop`.
py::tuple batch_correlate_carriers(const Array<cf32>& spectra, size_t start, size_t stop,
                                   const Array<cf32>& sent, const Array<double>& phases,
                                   const Array<double>& delays)
{
    const SpectraShape shape = part(spectra, start, stop);
    const size_t count = spectra.shape(0), symbols = std::max(stop, shape_of<3>(sent, "sent")[1]);
    require_shape(sent, {count, symbols, shape.fft_len}, "sent");
    require_shape(phases, {count, symbols}, "phases");
    require_shape(delays, {count, symbols}, "delays");
    Array<cf32> sums({count, shape.antennas, shape.fft_len});
    Array<float> strength({count, shape.fft_len});
    const size_t at = shape.symbols ? start : 0;
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            correlate_carriers(shape, spectra.data(f, at), sent.data(f, at), phases.data(f, at),
                               delays.data(f, at), sums.mutable_data(f), strength.mutable_data(f));
    });
    return py::make_tuple(sums, strength);
}

/// One matrix for each row of `weights`.
Array<cf32> batch_weighted_gram(const Array<cf32>& rows, const Array<float>& weights)
{
    const auto size = shape_of<2>(rows, "rows");
    const size_t count = shape_of<2>(weights, "weights")[0];
    require_shape(weights, {count, size[1]}, "weights");
    Array<cf32> out({count, size[0], size[0]});
    without_gil([&] {
        for (size_t f = 0; f < count && size[0]; ++f)
            weighted_gram(rows.data(), size[0], size[1], weights.data(f), out.mutable_data(f));
    });
    return out;
}

const Bindings bindings([](py::module_& module) {
    module.def("weighted_gram", &batch_weighted_gram, "rows"_a, "weights"_a);
    module.def("symbol_spectra", &batch_symbol_spectra, "frames"_a, "first"_a, "time"_a,
               "symbols"_a, "fft_len"_a, "symbol_len"_a, "cycles"_a);
    module.def("combine_antennas", &batch_combine_antennas, "spectra"_a, "start"_a, "stop"_a,
               "weights"_a);
    module.def("correlate_carriers", &batch_correlate_carriers, "spectra"_a, "start"_a, "stop"_a,
               "sent"_a, "phases"_a, "delays"_a);
});

} // namespace
