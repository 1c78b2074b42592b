#include "bindings.h"

#include <gnuradio/arraysync/row_fft.h>

namespace
{

void checked_transform_rows(const Array<cf32>& rows, bool inverse, float scale, Array<cf32>& out)
{
    const auto shape = shape_of<2>(rows, "rows");
    require_shape(out, {shape[0], shape[1]}, "out");
    if (shape[1] % row_fft_multiple)
        throw py::value_error("the length must be a multiple of " +
                              std::to_string(row_fft_multiple));
    cf32* results = out.mutable_data();
    without_gil([&] { transform_rows(rows.data(), shape[0], shape[1], inverse, scale, results); });
}

const Bindings bindings([](py::module_& module) {
    module.def("transform_rows", &checked_transform_rows, "rows"_a, "inverse"_a, "scale"_a,
               "out"_a.noconvert());
    module.attr("row_fft_multiple") = row_fft_multiple;
});

} // namespace
