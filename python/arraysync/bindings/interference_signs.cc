#include "bindings.h"

#include "frontend/interference_signs.h"

namespace
{

py::tuple bound_interference_signs(const Array<cf32>& samples)
{
    const size_t antennas = shape_of<2>(samples, "samples")[1];
    require_shape(samples, {sign_segments * sign_segment_length, antennas}, "samples");
    if (!antennas)
        throw py::value_error("samples must have an antenna");
    const InterferenceSigns signs = interference_signs(samples.data(), antennas);
    return py::make_tuple(signs.peakiness, signs.coherence);
}

const Bindings bindings([](py::module_& module) {
    module.attr("SIGN_SEGMENTS") = sign_segments;
    module.attr("SIGN_SAMPLES") = sign_segments * sign_segment_length;
    module.def("interference_signs", &bound_interference_signs, "samples"_a);
});

} // namespace
