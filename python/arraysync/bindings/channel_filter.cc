#include "bindings.h"

#include <gnuradio/arraysync/channel_filter.h>

namespace
{

Array<cf32> checked_filter_channels(const Array<cf32>& samples, const Array<std::ptrdiff_t>& first,
                                    const Array<float>& taps, const Array<cf32>& weights,
                                    size_t count)
{
    const auto shape = shape_of<2>(samples, "samples");
    const size_t channels = shape[1], length = shape_of<2>(taps, "taps")[1];
    require_shape(first, {channels}, "first");
    require_shape(taps, {channels, length}, "taps");
    require_shape(weights, {channels}, "weights");
    Array<cf32> out({count, channels});
    without_gil([&] {
        filter_channels(samples.data(), shape[0], channels, first.data(), taps.data(), length,
                        weights.data(), count, out.mutable_data());
    });
    return out;
}

const Bindings bindings([](py::module_& module) {
    module.def("filter_channels", &checked_filter_channels, "samples"_a, "first"_a, "taps"_a,
               "weights"_a, "count"_a);
});

} // namespace
