#include "bindings.h"

#include <gnuradio/arraysync/offset_search.h>

#include <algorithm>

namespace
{

/// Views of the arguments that both searches begin with.
struct Training {
    TrainingBasis bases;
    TrainingStack stack;

    Training(const Array<cf32>& samples, const Array<float>& gains,
             const Array<std::ptrdiff_t>& starts, const Array<cf32>& adjoints,
             const Array<float>& times)
    {
        const auto [frames, length, columns] = shape_of<3>(samples, "samples");
        const auto [users, dimensions, rows] = shape_of<3>(adjoints, "bases");
        const size_t symbols = shape_of<2>(starts, "starts")[1];
        require_shape(gains, {frames}, "gains");
        require_shape(starts, {users, symbols}, "starts");
        require_shape(times, {users, rows}, "times");
        const auto last = std::ptrdiff_t(length) - std::ptrdiff_t(rows / symbols);
        if (rows % symbols || std::any_of(starts.data(), starts.data() + starts.size(),
                                          [&](auto start) { return start >= 0 && start > last; }))
            throw py::value_error("the training must be equal runs inside the samples");
        bases = {dimensions, rows, adjoints.data(), times.data()};
        stack = {frames,  length,         columns,      users,
                 symbols, samples.data(), gains.data(), starts.data()};
    }
};

Array<float> batch_score_offsets(const Array<cf32>& samples, const Array<float>& gains,
                                 const Array<std::ptrdiff_t>& starts, const Array<cf32>& bases,
                                 const Array<float>& times, const Array<double>& offsets)
{
    const Training training(samples, gains, starts, bases, times);
    const size_t count = shape_of<1>(offsets, "offsets")[0];
    Array<float> scores({training.stack.frames, training.stack.users, count});
    without_gil([&] {
        score_offsets(training.bases, training.stack, offsets.data(), count, scores.mutable_data());
    });
    return scores;
}

py::tuple batch_settle_offsets(const Array<cf32>& samples, const Array<float>& gains,
                               const Array<std::ptrdiff_t>& starts, const Array<cf32>& bases,
                               const Array<float>& times, Array<double>& cfo, size_t most_steps,
                               double longest_step, double reach, double settled,
                               double least_left_over)
{
    const Training training(samples, gains, starts, bases, times);
    const TrainingStack& stack = training.stack;
    require_shape(cfo, {stack.frames, stack.users}, "cfo");
    if (most_steps == 0)
        throw py::value_error("there must be at least one step");
    Array<cf32> fits({stack.frames, stack.users, training.bases.dimensions, stack.columns});
    Array<float> terms({stack.frames, stack.users, size_t(4), stack.columns});
    without_gil([&] {
        settle_offsets(training.bases, stack,
                       {most_steps, longest_step, reach, settled, least_left_over},
                       cfo.mutable_data(), fits.mutable_data(), terms.mutable_data());
    });
    return py::make_tuple(fits, terms);
}

const Bindings bindings([](py::module_& module) {
    module.def("score_offsets", &batch_score_offsets, "samples"_a, "gains"_a, "starts"_a, "bases"_a,
               "times"_a, "offsets"_a);
    module.def("settle_offsets", &batch_settle_offsets, "samples"_a, "gains"_a, "starts"_a,
               "bases"_a, "times"_a, "cfo"_a.noconvert(), "most_steps"_a, "longest_step"_a,
               "reach"_a, "settled"_a, "least_left_over"_a);
});

} // namespace
