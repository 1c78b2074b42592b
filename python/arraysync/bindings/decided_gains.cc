#include "phase_tracking.h"

#include <gnuradio/arraysync/decided_gains.h>

#include <pybind11/stl.h>

namespace
{

Array<cf32> batch_equalise(const std::vector<const OwnedPhaseSetup*>& trackers,
                           const Array<cf32>& values, const Array<cf32>& gains,
                           const Array<float>& noise, size_t training,
                           const Array<double>& rate_variance)
{
    const auto shape = shape_of<3>(values, "values");
    const size_t frames = shape[0], count = shape[1], carriers = shape[2], users = trackers.size();
    require_shape(gains, {frames, users, carriers}, "gains");
    require_shape(noise, {frames, carriers}, "noise");
    require_shape(rate_variance, {frames, users}, "rate_variance");
    for (const OwnedPhaseSetup* tracker : trackers)
        if (!tracker || tracker->setup.carriers != carriers)
            throw py::value_error("each user needs a tracker of as many carriers as the values");
    Array<cf32> symbols({frames, users, count, carriers});
    without_gil([&] {
        for (size_t f = 0; f < frames; ++f)
            for (size_t k = 0; k < users; ++k) {
                PhaseTrackerSetup setup = trackers[k]->setup;
                setup.lead = double(training + 1) / 2;
                equalise_by_decisions(setup, values.data(f), count, gains.data(f, k), noise.data(f),
                                      training, rate_variance.at(f, k), symbols.mutable_data(f, k));
            }
    });
    return symbols;
}

const Bindings bindings([](py::module_& module) {
    module.def("equalise_by_decisions", &batch_equalise, "trackers"_a, "values"_a, "gains"_a,
               "noise"_a, "training"_a, "rate_variance"_a);
});

} // namespace
