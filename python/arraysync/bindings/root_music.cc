#include "bindings.h"

#include <gnuradio/arraysync/root_music.h>

#include <algorithm>
#include <functional>

namespace
{

/// Checks `matrices` (count, antennas, antennas) against the line too.
SparseLine line_of(const Array<size_t>& positions, double spacing, const Array<cf32>& matrices)
{
    constexpr size_t longest = 1 << 16;
    const size_t n = shape_of<1>(positions, "positions")[0];
    require_shape(matrices, {shape_of<3>(matrices, "matrices")[0], n, n}, "matrices");
    const size_t *first = positions.data(), *end = first + n;
    if (n == 0 || std::adjacent_find(first, end, std::greater_equal()) != end || end[-1] >= longest)
        throw py::value_error("positions must ascend, from zero to below 65536");
    return {{first, end}, spacing};
}

Array<double> batch_root_music(const Array<cf32>& vectors, const Array<size_t>& positions,
                               double spacing, size_t count)
{
    const SparseLine line = line_of(positions, spacing, vectors);
    if (count == 0 || count >= line.positions.size())
        throw py::value_error("count must be at least one, and below the antennas");
    const size_t problems = vectors.shape(0);
    Array<double> cosines({problems, count});
    without_gil([&] {
        for (size_t i = 0; i < problems; ++i)
            root_music(line, vectors.data(i), count, cosines.mutable_data(i));
    });
    return cosines;
}

const Bindings bindings([](py::module_& module) {
    module.def("root_music", &batch_root_music, "vectors"_a, "positions"_a, "spacing"_a, "count"_a);
});

} // namespace
