#include "phase_tracking.h"

namespace
{

OwnedPhaseSetup make_setup(const Array<cf32>& pilots, float step, int top, bool real,
                           double phase_noise, double clock_error)
{
    const size_t carriers = shape_of<1>(pilots, "pilots")[0];
    return {pilots, {carriers, pilots.data(), step, top, real, 1, phase_noise, clock_error}};
}

py::tuple batch_track_phase(const OwnedPhaseSetup& owned, Array<cf32>& symbols,
                            const Array<float>& snr, const Array<double>& rate_variance,
                            double lead, size_t decided)
{
    const auto shape = shape_of<3>(symbols, "symbols");
    const size_t frames = shape[0], count = shape[1], carriers = owned.setup.carriers;
    require_shape(symbols, {frames, count, carriers}, "symbols");
    require_shape(snr, {frames, carriers}, "snr");
    require_shape(rate_variance, {frames}, "rate_variance");
    PhaseTrackerSetup setup = owned.setup;
    setup.lead = lead;
    decided = std::min(decided, count);
    Array<cf32> decisions({frames, decided, carriers});
    Array<double> phases({frames, count}), delays({frames, count});
    without_gil([&] {
        track_phases(
            setup,
            {frames, count, decided, symbols.mutable_data(), snr.data(), rate_variance.data()},
            decisions.mutable_data(), phases.mutable_data(), delays.mutable_data());
    });
    return py::make_tuple(decisions, phases, delays);
}

const Bindings bindings([](py::module_& module) {
    py::class_<OwnedPhaseSetup>(module, "PhaseTracker")
        .def(py::init(&make_setup), "pilots"_a, "step"_a, "top"_a, "real"_a, "phase_noise"_a,
             "clock_error"_a)
        .def("track", &batch_track_phase, "symbols"_a.noconvert(), "snr"_a, "rate_variance"_a,
             "lead"_a, "decided"_a);
});

} // namespace
