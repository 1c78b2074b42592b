#include "bindings.h"

#include <gnuradio/arraysync/beam_combiner.h>
#include <gnuradio/arraysync/beam_fit.h>
#include <gnuradio/arraysync/shift_moments.h>

#include <pybind11/stl.h>

#include <cmath>
#include <optional>

namespace
{

/// A BeamLayout with the kernels that use it. `weights` have one row a frame, or one for all.
class Beams
{
  public:
    Beams(const Array<double>& cosines, const Array<bool>& heard, size_t group)
        : d_cosines(cosines), d_heard(heard),
          d_layout{shape_of<1>(cosines, "cosines")[0], group, cosines.data(), heard.data()}
    {
        require_shape(heard, {d_layout.antennas}, "heard");
        if (group == 0 || d_layout.antennas == 0 || d_layout.antennas % group)
            throw py::value_error("the antennas must form whole groups");
        if (!std::all_of(cosines.data(), cosines.data() + d_layout.antennas,
                         [](double cosine) { return std::abs(cosine) <= 1; }))
            throw py::value_error("cosines must lie from -1 to 1");
    }

    /// `limits` are each search's largest Doppler and offset. Gives the peaks, shaped (frames,
    /// searches, the fields of BeamPeak), and the taps.
    py::tuple fit(const Array<cf32>& moments, double reach, const Array<cf32>& weights,
                  const std::optional<Array<double>>& starts,
                  const std::vector<std::pair<double, double>>& limits, double step,
                  size_t newton_steps, size_t drifting) const
    {
        const auto shape = shape_of<4>(moments, "moments");
        const size_t frames = shape[0], orders = shape[2], shapes = shape[3];
        require_shape(moments, {frames, d_layout.antennas, orders, shapes}, "moments");
        check_weights(weights, frames);
        if (starts)
            require_shape(*starts, {frames, 2}, "starts");
        if (limits.empty() || drifting > shapes)
            throw py::value_error(
                "give at least one search, and no more drifting taps than shapes");
        std::vector<BeamSearch> searches;
        for (const auto& [doppler, cfo] : limits) {
            for (const double range : {reach, doppler, cfo})
                if (!(step > 0 && range >= 0 && range < 1e3 * step))
                    throw py::value_error("the grid must have from 1 to 2000 points on each axis");
            searches.push_back({doppler, cfo, step, newton_steps});
        }
        Array<double> peaks({frames, limits.size(), sizeof(BeamPeak) / sizeof(double)});
        Array<cf32> taps({frames, d_layout.antennas, shapes + drifting});
        without_gil([&] {
            for (size_t f = 0; f < frames; ++f)
                fit_beams(d_layout, {moments.data(f), orders, shapes, reach}, row(weights, f),
                          searches, starts ? starts->data(f) : nullptr,
                          reinterpret_cast<BeamPeak*>(peaks.mutable_data(f)), drifting,
                          taps.mutable_data(f));
        });
        return py::make_tuple(peaks, taps);
    }

    /// The bodies begin at sample `first` of each frame, which is at `time`.
    Array<cf32> combine(const Array<cf32>& frames, size_t first, double time, size_t symbols,
                        size_t fft_len, size_t symbol_len, const Array<cf32>& weights,
                        const Array<double>& offsets, const Array<cf32>& taps) const
    {
        const auto shape = shape_of<3>(frames, "frames");
        const size_t count = shape[0], shapes = shape_of<3>(taps, "taps")[2];
        require_shape(frames, {count, shape[1], d_layout.group}, "frames");
        require_shape(taps, {count, d_layout.group, shapes}, "taps");
        require_shape(offsets, {count, 2}, "offsets");
        check_weights(weights, count);
        if (d_layout.group != d_layout.antennas)
            throw py::value_error("only one group of antennas can be combined");
        if (symbols == 0 || first + (symbols - 1) * symbol_len + fft_len > shape[1])
            throw py::value_error("the symbols must lie inside the frames");
        Array<cf32> out({count, symbols * fft_len, shapes});
        without_gil([&] {
            for (size_t f = 0; f < count; ++f)
                combine_beams(d_layout, {frames.data(f, first), symbols, fft_len, symbol_len, time},
                              row(weights, f), offsets.at(f, 0), offsets.at(f, 1), taps.data(f),
                              shapes, out.mutable_data(f));
        });
        return out;
    }

  private:
    void check_weights(const Array<cf32>& weights, size_t frames) const
    {
        const size_t rows = shape_of<2>(weights, "weights")[0] == 1 ? 1 : frames;
        require_shape(weights, {rows, d_layout.antennas}, "weights");
    }

    static const cf32* row(const Array<cf32>& weights, size_t frame)
    {
        return weights.data(weights.shape(0) == 1 ? 0 : frame);
    }

    Array<double> d_cosines;
    Array<bool> d_heard;
    BeamLayout d_layout;
};

/// The frames of `samples` may have gaps between them.
Array<cf32> batch_shift_moments(py::array_t<cf32, py::array::forcecast> samples,
                                const Array<cf32>& basis, const Array<float>& windows)
{
    const auto size = shape_of<3>(samples, "samples");
    const MomentShape shape{size[1], size[2], shape_of<2>(windows, "windows")[1],
                            shape_of<2>(basis, "basis")[1]};
    require_shape(basis, {shape.samples, shape.shapes}, "basis");
    require_shape(windows, {(shape.samples + 1) / 2, shape.orders}, "windows");
    constexpr py::ssize_t item = sizeof(cf32);
    if (samples.strides(2) != item || samples.strides(1) != item * samples.shape(2) ||
        samples.strides(0) < 0 || samples.strides(0) % item)
        samples = Array<cf32>(samples);
    Array<cf32> out({size[0], shape.antennas, shape.orders, shape.shapes});
    without_gil([&] {
        shift_moments(shape, samples.data(), size[0], samples.strides(0) / item, basis.data(),
                      windows.data(), out.mutable_data());
    });
    return out;
}

const Bindings bindings([](py::module_& module) {
    module.def("shift_moments", &batch_shift_moments, "samples"_a, "basis"_a, "windows"_a);
    py::class_<Beams>(module, "Beams")
        .def(py::init<const Array<double>&, const Array<bool>&, size_t>(), "cosines"_a, "heard"_a,
             "group"_a)
        .def("fit", &Beams::fit, "moments"_a, "reach"_a, "weights"_a, "starts"_a, "limits"_a,
             "step"_a, "newton_steps"_a, "drifting"_a)
        .def("combine", &Beams::combine, "frames"_a, "first"_a, "time"_a, "symbols"_a, "fft_len"_a,
             "symbol_len"_a, "weights"_a, "offsets"_a, "taps"_a);
});

} // namespace
