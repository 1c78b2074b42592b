#include <gnuradio/arraysync/field_tracker.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "backend/field_slopes.cc"
#include <hwy/foreach_target.h>

#include "backend/field_filter.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

/// A thread's memory.
struct Workspace {
    FieldFilter filter;
    Buffer state, gradient, channel, correlation, a;
    Buffer moves[2], pulls[2];
};

} // namespace

void slopes_of_frame(const FieldModel& model, const FieldWaveform& waveform,
                     const FieldFrame& frame, FieldSlopes& slopes)
{
    thread_local Workspace space;
    Workspace& w = space;
    w.filter.begin(model, waveform, frame);
    const auto synthesise = [&](const Buffer& state, Buffer& samples) {
        w.filter.observe(state, w.channel);
        w.filter.regressors.synthesise(w.channel, samples);
    };
    w.filter.open(0, frame.doppler, frame.cfo);
    w.filter.regressors.assume(waveform.training, w.filter.antennas());
    w.filter.regressors.correlate(w.filter.samples, w.correlation);
    w.filter.project(w.correlation, w.a);
    w.filter.refine(w.a, training_tolerance * float(frame.noise));
    w.filter.transform(model.root, w.a, w.state);
    w.filter.differentiate(w.state, w.gradient);
    synthesise(w.gradient, w.moves[0]);
    synthesise(w.state, w.moves[1]);
    Buffer& error = w.filter.samples;
    accumulate(error, -1, w.moves[1]);
    scale(w.moves[1], cf32(0, two_pi), w.moves[1]);
    slopes.residual = dot(error, error);
    for (size_t k = 0; k < 2; ++k) {
        w.filter.terms.weigh_by_time(w.moves[k]);
        slopes.score[k] = dot(w.moves[k], error);
        w.filter.regressors.correlate(w.moves[k], w.correlation);
        w.filter.project(w.correlation, w.pulls[k]);
    }
    // What a change of the state could also explain says nothing about the offsets.
    for (size_t k = 0; k < 2; ++k) {
        w.a.assign(w.pulls[k]);
        w.filter.refine(w.a, 1e-3f * dot(w.a, w.a) / float(w.a.size()));
        for (size_t i = 0; i < 2; ++i)
            slopes.information[k][i] = dot(w.moves[k], w.moves[i]) - dot(w.a, w.pulls[i]);
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(slopes_of_frame);

FieldSlopes field_slopes(const FieldModel& model, const FieldWaveform& waveform,
                         const FieldFrame& frame)
{
    FieldSlopes slopes{};
    HWY_DYNAMIC_DISPATCH(slopes_of_frame)(model, waveform, frame, slopes);
    return slopes;
}

} // namespace gr::arraysync
#endif
