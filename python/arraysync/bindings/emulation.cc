#include "bindings.h"

#include <gnuradio/arraysync/fading.h>
#include <gnuradio/arraysync/noise.h>
#include <gnuradio/arraysync/resample.h>

namespace
{

Array<cf32> checked_sum_rays(const Array<cf32>& sent, const Array<std::complex<double>>& gains,
                             const Array<double>& frequencies, const Array<double>& wavenumbers,
                             const Array<cf32>& antenna_gains)
{
    const auto shape = shape_of<2>(gains, "gains");
    const size_t taps = shape[0], rays = shape[1], length = shape_of<1>(sent, "sent")[0];
    const size_t antennas = shape_of<1>(antenna_gains, "antenna_gains")[0];
    require_shape(frequencies, {taps, rays}, "frequencies");
    require_shape(wavenumbers, {taps, rays}, "wavenumbers");
    if (taps == 0 || length + 1 < taps)
        throw py::value_error("sent must begin with one sample for each tap but the first");
    const size_t samples = length + 1 - taps;
    Array<cf32> out({samples, antennas});
    const RayField field{taps, rays, gains.data(), frequencies.data(), wavenumbers.data()};
    without_gil([&] {
        sum_rays(sent.data(), samples, field, antenna_gains.data(), antennas, out.mutable_data());
    });
    return out;
}

void checked_add_noise(Array<cf32>& samples, float power, unsigned long long key,
                       unsigned long long first)
{
    without_gil([&] { add_noise(samples.mutable_data(), samples.size(), power, key, first); });
}

Array<cf32> checked_resample(const Array<cf32>& samples, const Array<double>& times,
                             const Array<double>& delays)
{
    const auto shape = shape_of<2>(samples, "samples");
    const size_t count = shape_of<1>(times, "times")[0], antennas = shape[1];
    require_shape(delays, {antennas}, "delays");
    Array<cf32> out({count, antennas});
    without_gil([&] {
        resample(samples.data(), shape[0], antennas, times.data(), count, delays.data(),
                 out.mutable_data());
    });
    return out;
}

const Bindings bindings([](py::module_& module) {
    module.def("sum_rays", &checked_sum_rays, "sent"_a, "gains"_a, "frequencies"_a, "wavenumbers"_a,
               "antenna_gains"_a);
    module.def("add_noise", &checked_add_noise, "samples"_a.noconvert(), "power"_a, "key"_a,
               "first"_a);
    module.def("resample", &checked_resample, "samples"_a, "times"_a, "delays"_a);
    module.attr("RESAMPLE_REACH") = resample_reach;
});

} // namespace
