#include "bindings.h"

#include <gnuradio/arraysync/derotate.h>

namespace
{

/// `blocks` may be a view with gaps, such as a frame without its prefixes.
Array<cf32> batch_derotate(py::array_t<cf32, py::array::forcecast> blocks,
                           const Array<double>& cycles, const Array<double>& firsts)
{
    const auto shape = shape_of<4>(blocks, "blocks");
    const size_t frames = shape[0], count = shape[1], samples = shape[2], columns = shape[3];
    require_shape(cycles, {frames, columns}, "cycles");
    require_shape(firsts, {count}, "firsts");
    constexpr py::ssize_t item = sizeof(cf32);
    if ((columns > 1 && blocks.strides(3) != item) || blocks.strides(2) <= 0 ||
        blocks.strides(2) % item)
        blocks = Array<cf32>(blocks);
    const size_t stride = blocks.strides(2) / item;
    Array<cf32> out({frames, count, samples, columns});
    without_gil([&] {
        for (size_t f = 0; f < frames; ++f)
            for (size_t s = 0; s < count; ++s)
                derotate(blocks.data(f, s), stride, samples, columns, cycles.data(f), firsts.at(s),
                         out.mutable_data(f, s));
    });
    return out;
}

const Bindings bindings([](py::module_& module) {
    module.def("derotate", &batch_derotate, "blocks"_a, "cycles"_a, "firsts"_a);
});

} // namespace
