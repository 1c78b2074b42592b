#include "bindings.h"

#include <gnuradio/arraysync/decision_error.h>

namespace
{

Array<double> batch_decision_error(const Array<cf32>& symbols, const Array<bool>& used, float step,
                                   int top, bool real)
{
    const auto shape = shape_of<4>(symbols, "symbols");
    const size_t frames = shape[0], users = shape[1];
    require_shape(used, {users, shape[3]}, "used");
    Array<double> errors({frames, users});
    without_gil([&] {
        for (size_t f = 0; f < frames; ++f)
            for (size_t k = 0; k < users; ++k)
                errors.mutable_at(f, k) = decision_error(symbols.data(f, k), shape[2], shape[3],
                                                         used.data(k), {step, top, real});
    });
    return errors;
}

const Bindings bindings([](py::module_& module) {
    module.def("decision_error", &batch_decision_error, "symbols"_a, "used"_a, "step"_a, "top"_a,
               "real"_a);
});

} // namespace
