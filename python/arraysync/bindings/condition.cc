#include "bindings.h"

#include <gnuradio/arraysync/condition.h>

namespace
{

py::tuple batch_antenna_moments(const Array<cf32>& frames)
{
    const auto shape = shape_of<3>(frames, "frames");
    const size_t count = shape[0], samples = shape[1], antennas = shape[2];
    Array<std::complex<double>> mean({count, antennas});
    Array<double> power({count, antennas});
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            antenna_moments(frames.data(f), samples, antennas, mean.mutable_data(f),
                            power.mutable_data(f));
    });
    return py::make_tuple(mean, power);
}

void batch_shift_and_scale(const Array<cf32>& frames, const Array<cf32>& offset,
                           const Array<float>& gain, Array<cf32>& out)
{
    const auto shape = shape_of<3>(frames, "frames");
    const size_t count = shape[0], samples = shape[1], antennas = shape[2];
    require_shape(offset, {count, antennas}, "offset");
    require_shape(gain, {count}, "gain");
    require_shape(out, {count, samples, antennas}, "out");
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            shift_and_scale(frames.data(f), samples, antennas, offset.data(f), gain.at(f),
                            out.mutable_data(f));
    });
}

const Bindings bindings([](py::module_& module) {
    module.def("antenna_moments", &batch_antenna_moments, "frames"_a);
    module.def("shift_and_scale", &batch_shift_and_scale, "frames"_a, "offset"_a, "gain"_a,
               "out"_a.noconvert());
});

} // namespace
