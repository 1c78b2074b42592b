#include "bindings.h"

#include <gnuradio/arraysync/take_carriers.h>

#include <algorithm>

namespace
{

/// Copies one user's `carriers` of `grid` (frames, users, symbols, fft_len) to `out`. Gives which
/// frames were finite.
Array<bool> batch_take_carriers(const Array<cf32>& grid, size_t user,
                                const Array<int64_t>& carriers, Array<cf32>& out)
{
    const auto shape = shape_of<4>(grid, "grid");
    const size_t frames = shape[0], count = shape_of<1>(carriers, "carriers")[0];
    require_shape(out, {frames, shape[2] * count}, "out");
    const auto inside = [&](int64_t carrier) { return size_t(carrier) < shape[3]; };
    if (user >= shape[1] || !count ||
        !std::all_of(carriers.data(), carriers.data() + count, inside))
        throw py::value_error("the user and the carriers must lie inside the grid");
    Array<bool> finite(frames);
    without_gil([&] {
        for (size_t f = 0; f < frames; ++f)
            finite.mutable_at(f) = take_carriers(grid.data(f, user), shape[2], shape[3],
                                                 carriers.data(), count, out.mutable_data(f));
    });
    return finite;
}

const Bindings bindings([](py::module_& module) {
    module.def("take_carriers", &batch_take_carriers, "grid"_a, "user"_a, "carriers"_a,
               "out"_a.noconvert());
});

} // namespace
