#include "bindings.h"

#include <gnuradio/arraysync/phase_smoother.h>

namespace
{

/// Checks what both smoothers take. `models` holds (pole, variance, floor) for each frame.
std::array<size_t, 2> checked_shape(const py::array& times, const py::array& phase,
                                    const py::array& measurement, const py::array& information,
                                    const py::array& models)
{
    const auto shape = shape_of<2>(phase, "phase");
    require_shape(times, {shape[1]}, "times");
    require_shape(measurement, {shape[0], shape[1]}, "the measurement");
    require_shape(information, {shape[0], shape[1]}, "information");
    require_shape(models, {shape[0], 3}, "models");
    return shape;
}

PhaseModel model_of(const Array<double>& models, size_t frame)
{
    const double* values = models.data(frame);
    return {values[0], values[1], values[2]};
}

py::tuple batch_smooth_phase(const Array<double>& times, const Array<double>& phase,
                             const Array<float>& score, const Array<float>& information,
                             const Array<double>& models, bool fit_trend)
{
    const auto shape = checked_shape(times, phase, score, information, models);
    const size_t count = shape[0], samples = shape[1];
    Array<double> smoothed({count, samples}), trends({size_t(4), count});
    without_gil([&] {
        std::vector<PhaseModel> each;
        for (size_t f = 0; f < count; ++f)
            each.push_back(model_of(models, f));
        std::vector<PhaseTrend> found(count);
        smooth_phase(times.data(), phase.data(), score.data(), information.data(), count, samples,
                     each.data(), fit_trend, smoothed.mutable_data(), found.data());
        for (size_t f = 0; f < count; ++f) {
            const PhaseTrend& trend = found[f];
            trends.mutable_at(0, f) = trend.intercept;
            trends.mutable_at(1, f) = trend.slope;
            trends.mutable_at(2, f) = trend.slope_variance;
            trends.mutable_at(3, f) = trend.log_evidence;
        }
    });
    return py::make_tuple(smoothed, trends);
}

py::tuple batch_summarise_phase(const Array<double>& phase, const Array<float>& score,
                                const Array<float>& information, size_t size)
{
    const auto shape = shape_of<2>(phase, "phase");
    require_shape(score, {shape[0], shape[1]}, "score");
    require_shape(information, {shape[0], shape[1]}, "information");
    if (!size)
        throw py::value_error("blocks cannot be empty");
    const std::vector blocks{shape[0], (shape[1] - 1) / size + 1};
    Array<double> floors(shape[0]), means(blocks);
    Array<float> weights(blocks);
    without_gil([&] {
        for (size_t f = 0; f < shape[0]; ++f)
            floors.mutable_at(f) =
                summarise_phase(phase.data(f), score.data(f), information.data(f), shape[1], size,
                                means.mutable_data(f), weights.mutable_data(f));
    });
    return py::make_tuple(floors, means, weights);
}

Array<double> batch_ekf_rts_phase(const Array<double>& times, const Array<double>& phase,
                                  const Array<cf32>& correlation, const Array<float>& information,
                                  const Array<double>& models)
{
    const auto shape = checked_shape(times, phase, correlation, information, models);
    const size_t count = shape[0], samples = shape[1];
    Array<double> smoothed({count, samples});
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            ekf_rts_phase(times.data(), phase.data(f), correlation.data(f), information.data(f),
                          samples, model_of(models, f), smoothed.mutable_data(f));
    });
    return smoothed;
}

const Bindings bindings([](py::module_& module) {
    module.def("smooth_phase", &batch_smooth_phase, "times"_a, "phase"_a, "score"_a,
               "information"_a, "models"_a, "fit_trend"_a);
    module.def("summarise_phase", &batch_summarise_phase, "phase"_a, "score"_a, "information"_a,
               "size"_a);
    module.def("ekf_rts_phase", &batch_ekf_rts_phase, "times"_a, "phase"_a, "correlation"_a,
               "information"_a, "models"_a);
});

} // namespace
