#include "stream_places.h"

#include <gnuradio/arraysync/frame_cutter.h>

namespace
{

FrameCutter make_cutter(size_t antennas, size_t frame_len, size_t payload_first, size_t payload_end,
                        double own_share, size_t epoch)
{
    if (!antennas || !epoch || payload_first >= payload_end || payload_end > frame_len)
        throw py::value_error(
            "there must be antennas, an epoch, and some payload inside the frame");
    return {antennas, frame_len, payload_first, payload_end, own_share, epoch};
}

/// `places` has a row of FramePlace's members for each frame.
void cut_frames(FrameCutter& cutter, const Array<cf32>& before, const Array<cf32>& after,
                int64_t seam, const Array<int64_t>& places, Array<cf32>& frames, bool past_cache)
{
    const size_t count = shape_of<2>(places, "places")[0];
    const size_t kept = shape_of<2>(before, "before")[0], fresh = shape_of<2>(after, "after")[0];
    require_shape(before, {kept, cutter.antennas()}, "before");
    require_shape(after, {fresh, cutter.antennas()}, "after");
    require_shape(places, {count, 4}, "places");
    require_shape(frames, {count, cutter.frame_len(), cutter.antennas()}, "frames");
    for (size_t f = 0; f < count; ++f)
        require_places({places.at(f, 0), places.at(f, 1), places.at(f, 2)});
    require_places({seam});
    const SplitStream stream{before.data(), after.data(), seam - int64_t(kept), seam,
                             seam + int64_t(fresh)};
    const auto* list = reinterpret_cast<const FramePlace*>(places.data());
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            cutter.cut(stream, list[f], frames.mutable_data(f), past_cache);
    });
}

const Bindings bindings([](py::module_& module) {
    py::class_<FrameCutter>(module, "FrameCutter")
        .def(py::init(&make_cutter), "antennas"_a, "frame_len"_a, "payload_first"_a,
             "payload_end"_a, "own_share"_a, "epoch"_a = 1 << 16)
        .def("reset", &FrameCutter::reset)
        .def("cut", &cut_frames, "before"_a, "after"_a, "seam"_a, "places"_a,
             "frames"_a.noconvert(), "past_cache"_a = false);
});

} // namespace
