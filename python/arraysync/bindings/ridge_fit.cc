#include "symbol_runs.h"

#include <gnuradio/arraysync/ridge_fit.h>

#include <algorithm>

namespace
{

/// `waves` is (frames, users, symbols, fft_len), or has one entry for all frames. Gives the fields
/// of RidgeFit by name.
py::dict batch_fit_with_ridge(const Array<cf32>& waves, int first_delay, const Array<float>& times,
                              const Array<double>& cfo, const Array<cf32>& samples,
                              const Array<std::ptrdiff_t>& starts, const Array<float>& gain,
                              const Array<float>& ridge, size_t first_rows, size_t last_rows,
                              bool offsets)
{
    const auto wave = shape_of<4>(waves, "waves");
    const auto given = shape_of<3>(samples, "samples");
    const size_t count = given[0], columns = given[2], users = wave[1], fft_len = wave[3];
    const size_t symbols = count_symbols(starts, fft_len, given[1]), rows = symbols * fft_len;
    const size_t delays = shape_of<3>(ridge, "ridge")[2], n = users * delays;
    require_shape(waves, {wave[0] == 1 ? 1 : count, users, symbols, fft_len}, "waves");
    require_shape(times, {users, rows}, "times");
    require_shape(cfo, {count, users}, "cfo");
    require_shape(gain, {count}, "gain");
    require_shape(ridge, {count, users, delays}, "ridge");
    if (delays > fft_len || std::max(first_rows, last_rows) > rows)
        throw py::value_error("there must be no more delays than carriers, nor rows than samples");
    Array<cf32> inverse({count, n, n}), taps({count, users, delays, columns}),
        residual({count, last_rows, columns});
    Array<float> used({count, users, delays}), tap_energy({count, users, delays}),
        left_over({count, columns});
    Array<double> pull({count, users}), hessian({offsets ? count : 0, users, users}),
        gradient({offsets ? count : 0, users});
    without_gil([&] {
        std::copy_n(ridge.data(), count * n, used.mutable_data());
        for (size_t f = 0; f < count; ++f)
            fit_with_ridge({users, delays, symbols, fft_len, first_delay, waves.data(f % wave[0]),
                            times.data(), cfo.data(f)},
                           {samples.data(f), columns, starts.data(), gain.at(f)},
                           {used.mutable_data(f), inverse.mutable_data(f), taps.mutable_data(f),
                            tap_energy.mutable_data(f), left_over.mutable_data(f), last_rows,
                            residual.mutable_data(f), first_rows, pull.mutable_data(f),
                            offsets ? hessian.mutable_data(f) : nullptr,
                            offsets ? gradient.mutable_data(f) : nullptr});
    });
    return py::dict("ridge"_a = used, "inverse"_a = inverse, "taps"_a = taps,
                    "tap_energy"_a = tap_energy, "left_over"_a = left_over, "residual"_a = residual,
                    "pull"_a = pull, "hessian"_a = hessian, "gradient"_a = gradient);
}

Array<float> batch_concentration(const Array<cf32>& samples, const Array<float>& scale)
{
    const auto shape = shape_of<3>(samples, "samples");
    require_shape(scale, {shape[0], shape[2]}, "scale");
    Array<float> out(shape[0]);
    without_gil([&] {
        for (size_t f = 0; f < shape[0]; ++f)
            out.mutable_at(f) = concentration(samples.data(f), shape[1], shape[2], scale.data(f));
    });
    return out;
}

Array<cf32> batch_compress_columns(const Array<cf32>& samples)
{
    const auto shape = shape_of<3>(samples, "samples");
    Array<cf32> out({shape[0], shape[1], shape[1]});
    without_gil([&] {
        for (size_t f = 0; f < shape[0]; ++f)
            compress_columns(samples.data(f), shape[1], shape[2], out.mutable_data(f));
    });
    return out;
}

const Bindings bindings([](py::module_& module) {
    module.def("fit_with_ridge", &batch_fit_with_ridge, "waves"_a, "first_delay"_a, "times"_a,
               "cfo"_a, "samples"_a, "starts"_a, "gain"_a, "ridge"_a, "first_rows"_a, "last_rows"_a,
               "offsets"_a);
    module.def("concentration", &batch_concentration, "samples"_a, "scale"_a);
    module.def("compress_columns", &batch_compress_columns, "samples"_a);
});

} // namespace
