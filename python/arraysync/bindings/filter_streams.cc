#include "bindings.h"

#include "frontend/filter_streams.h"

#include <pybind11/stl.h>

namespace
{

constexpr std::ptrdiff_t farthest_row = std::ptrdiff_t(1) << 40;

template <typename Sample>
bool checked_filter(const Array<cf32>& held, Streams<Sample> in, const Array<std::ptrdiff_t>& first,
                    const Array<float>& taps, const Array<cf32>& weights, Array<cf32>& out)
{
    const size_t channels = in.channels.size(), length = shape_of<2>(taps, "taps")[1];
    const size_t count = shape_of<2>(out, "out")[0];
    in.held = held.data(), in.held_rows = shape_of<2>(held, "held")[0];
    require_shape(held, {in.held_rows, channels}, "held");
    require_shape(first, {channels}, "first");
    require_shape(taps, {channels, length}, "taps");
    require_shape(weights, {channels}, "weights");
    require_shape(out, {count, channels}, "out");
    for (size_t m = 0; m < channels; ++m)
        if (first.at(m) < -farthest_row || first.at(m) > farthest_row)
            throw py::value_error("first lies too far outside the samples");
    cf32* const to = out.mutable_data();
    bool finite;
    without_gil([&] {
        finite = filter_streams(in, {first.data(), taps.data(), length, weights.data()}, count, to);
    });
    return finite;
}

bool filter_snapshots(const Array<cf32>& held, const Array<cf32>& samples,
                      const Array<std::ptrdiff_t>& first, const Array<float>& taps,
                      const Array<cf32>& weights, Array<cf32>& out)
{
    const auto [rows, channels] = shape_of<2>(samples, "samples");
    Streams<cf32> in{nullptr, 0, {}, rows, channels};
    for (size_t m = 0; m < channels; ++m)
        in.channels.push_back(samples.data() + (rows ? m : 0));
    return checked_filter(held, in, first, taps, weights, out);
}

/// Each stream is (samples) of `cf32`, or (samples, 2) of `int16_t`.
template <typename Sample, typename Part>
bool filter_separate(const Array<cf32>& held, const std::vector<Array<Part>>& streams,
                     const Array<std::ptrdiff_t>& first, const Array<float>& taps,
                     const Array<cf32>& weights, Array<cf32>& out)
{
    constexpr size_t rank = sizeof(Sample) / sizeof(Part);
    Streams<Sample> in{nullptr, 0, {}, streams.empty() ? 0 : py::len(streams[0]), 1};
    std::vector<size_t> shape{in.samples, 2};
    shape.resize(rank);
    for (const auto& stream : streams) {
        require_shape(stream, shape, "every stream");
        in.channels.push_back(reinterpret_cast<const Sample*>(stream.data()));
    }
    return checked_filter(held, in, first, taps, weights, out);
}

const Bindings bindings([](py::module_& module) {
    const auto define = [&](const char* name, auto function) {
        module.def(name, function, "held"_a, "samples"_a, "first"_a, "taps"_a, "weights"_a,
                   "out"_a.noconvert());
    };
    define("filter_snapshots", &filter_snapshots);
    define("filter_fc32", &filter_separate<cf32, cf32>);
    define("filter_sc16", &filter_separate<ci16, int16_t>);
});

} // namespace
