#include "bindings.h"

#include <gnuradio/arraysync/row_fft.h>

#include <cmath>

namespace
{

/// The unitary transform. `out` may be `rows`.
void batch_transform_rows(const Array<cf32>& rows, bool inverse, Array<cf32>& out)
{
    const auto shape = shape_of<2>(rows, "rows");
    require_shape(out, {shape[0], shape[1]}, "out");
    const float scale = 1 / std::sqrt(float(shape[1]));
    without_gil([&] {
        transform_rows(rows.data(), shape[0], shape[1], inverse, scale, out.mutable_data());
    });
}

const Bindings bindings([](py::module_& module) {
    module.def("transform_rows", &batch_transform_rows, "rows"_a, "inverse"_a, "out"_a.noconvert());
});

} // namespace
