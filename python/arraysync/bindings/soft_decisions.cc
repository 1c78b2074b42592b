#include "bindings.h"

#include <gnuradio/arraysync/soft_decisions.h>

namespace
{

/// `symbols` is (frames, symbols, carriers), and `precision` (frames, carriers).
py::tuple batch_decide_softly(const Array<cf32>& symbols, const Array<float>& precision, float step,
                              int top, bool real)
{
    const auto shape = shape_of<3>(symbols, "symbols");
    require_shape(precision, {shape[0], shape[2]}, "precision");
    Array<cf32> expected(shape);
    Array<float> doubt(shape);
    without_gil([&] {
        for (size_t f = 0; f < shape[0]; ++f)
            for (size_t s = 0; s < shape[1]; ++s)
                decide_softly(symbols.data(f, s), precision.data(f), shape[2], {step, top, real},
                              expected.mutable_data(f, s), doubt.mutable_data(f, s));
    });
    return py::make_tuple(expected, doubt);
}

const Bindings bindings([](py::module_& module) {
    module.def("decide_softly", &batch_decide_softly, "symbols"_a, "precision"_a, "step"_a, "top"_a,
               "real"_a);
});

} // namespace
