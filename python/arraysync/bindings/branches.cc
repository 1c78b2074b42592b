#include "bindings.h"

#include <gnuradio/arraysync/beam_bank.h>
#include <gnuradio/arraysync/compensator.h>

namespace
{

BeamBank make_bank(const Array<double>& wavenumbers, size_t antennas)
{
    if (antennas == 0)
        throw py::value_error("antennas must be positive");
    return {wavenumbers.data(), shape_of<1>(wavenumbers, "wavenumbers")[0], antennas};
}

void apply_bank(const BeamBank& bank, const Array<cf32>& samples, Array<cf32>& out)
{
    const size_t count = shape_of<2>(samples, "samples")[0];
    require_shape(samples, {count, bank.antennas()}, "samples");
    require_shape(out, {count, bank.beams()}, "out");
    without_gil([&] { bank.apply(samples.data(), count, out.mutable_data()); });
}

void checked_mix_branches(const Array<cf32>& samples, Array<std::complex<double>>& phasors,
                          const Array<std::complex<double>>& steps, Array<cf32>& out)
{
    const auto shape = shape_of<2>(samples, "samples");
    require_shape(phasors, {shape[1]}, "phasors");
    require_shape(steps, {shape[1]}, "steps");
    require_shape(out, {shape[0], shape[1]}, "out");
    without_gil([&] {
        mix_branches(samples.data(), shape[0], shape[1], phasors.mutable_data(), steps.data(),
                     out.mutable_data());
    });
}

const Bindings bindings([](py::module_& module) {
    py::class_<BeamBank>(module, "BeamBank")
        .def(py::init(&make_bank), "wavenumbers"_a, "antennas"_a)
        .def("apply", &apply_bank, "samples"_a, "out"_a.noconvert());
    module.def("mix_branches", &checked_mix_branches, "samples"_a, "phasors"_a.noconvert(),
               "steps"_a, "out"_a.noconvert());
});

} // namespace
