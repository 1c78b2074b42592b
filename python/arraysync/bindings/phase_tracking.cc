#include "bindings.h"

#include <gnuradio/arraysync/phase_tracking.h>

namespace
{

py::tuple batch_track_phase(Array<cf32>& symbols, const Array<float>& snr,
                            const Array<double>& rate_variance, const Array<cf32>& pilots,
                            float step, int top, bool real, double lead, double phase_noise,
                            double clock_error)
{
    const auto shape = shape_of<3>(symbols, "symbols");
    const size_t frames = shape[0], count = shape[1], carriers = shape[2];
    require_shape(snr, {frames, carriers}, "snr");
    require_shape(rate_variance, {frames}, "rate_variance");
    require_shape(pilots, {carriers}, "pilots");
    const PhaseTrackerSetup setup{carriers, pilots.data(), step,        top,
                                  real,     lead,          phase_noise, clock_error};
    Array<cf32> decisions({frames, count, carriers});
    Array<double> phases({frames, count}), delays({frames, count});
    without_gil([&] {
        for (size_t f = 0; f < frames; ++f)
            track_phase(setup, symbols.mutable_data(f), count, snr.data(f), rate_variance.at(f),
                        decisions.mutable_data(f), phases.mutable_data(f), delays.mutable_data(f));
    });
    return py::make_tuple(decisions, phases, delays);
}

const Bindings bindings([](py::module_& module) {
    module.def("track_phase", &batch_track_phase, "symbols"_a.noconvert(), "snr"_a,
               "rate_variance"_a, "pilots"_a, "step"_a, "top"_a, "real"_a, "lead"_a,
               "phase_noise"_a, "clock_error"_a);
});

} // namespace
