#include "bindings.h"

#include <gnuradio/arraysync/beam_combiner.h>
#include <gnuradio/arraysync/beam_fit.h>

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
    /// searches, the fields of BeamPeak), and the taps. Each of the `samples` serves `repeats`
    /// frames.
    py::tuple fit(py::array_t<cf32, py::array::forcecast> samples, const Array<cf32>& basis,
                  const Array<float>& windows, double reach, const Array<cf32>& weights,
                  const std::optional<Array<double>>& starts,
                  const std::vector<std::pair<double, double>>& limits, double step,
                  size_t newton_steps, size_t drifting, size_t repeats) const
    {
        const auto size = shape_of<3>(samples, "samples");
        const size_t length = size[1], antennas = size[2];
        if (repeats == 0)
            throw py::value_error("repeats must be at least one");
        const size_t frames = size[0] * repeats;
        // Frames may have gaps between them, but not inside.
        constexpr py::ssize_t item = sizeof(cf32);
        if ((antennas > 1 && samples.strides(2) != item) ||
            samples.strides(1) != item * samples.shape(2) || samples.strides(0) < 0 ||
            samples.strides(0) % item)
            samples = Array<cf32>(samples);
        const size_t shapes = shape_of<2>(basis, "basis")[1];
        const ShiftSeries model{length,       shape_of<2>(windows, "windows")[1],
                                shapes,       reach,
                                basis.data(), windows.data()};
        require_shape(samples, {size[0], length, d_layout.antennas}, "samples");
        require_shape(basis, {length, shapes}, "basis");
        require_shape(windows, {(length + 1) / 2, model.orders}, "windows");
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
        const TrainingFrames training{
            frames,  samples.data(), size_t(samples.strides(0) / item),
            repeats, weights.data(), weights.shape(0) == 1 ? 0 : d_layout.antennas};
        without_gil([&] {
            fit_beams(d_layout, model, training, searches, starts ? starts->data() : nullptr,
                      reinterpret_cast<BeamPeak*>(peaks.mutable_data()), drifting,
                      taps.mutable_data());
        });
        return py::make_tuple(peaks, taps);
    }

    /// The bodies begin at sample `first` of each frame, which is at `time`. Gives the symbols and
    /// the gain.
    py::tuple combine(const Array<cf32>& frames, size_t first, double time, size_t symbols,
                      size_t fft_len, size_t symbol_len, const Array<cf32>& weights,
                      const Array<double>& offsets, const Array<cf32>& taps,
                      const Array<cf32>& responses) const
    {
        const auto shape = shape_of<3>(frames, "frames");
        const size_t count = shape[0], shapes = shape_of<3>(taps, "taps")[2];
        require_shape(frames, {count, shape[1], d_layout.group}, "frames");
        require_shape(taps, {count, d_layout.group, shapes}, "taps");
        require_shape(responses, {shapes, fft_len}, "shapes");
        require_shape(offsets, {count, 2}, "offsets");
        check_weights(weights, count);
        if (d_layout.group != d_layout.antennas)
            throw py::value_error("only one group of antennas can be combined");
        require_runs(first, symbols, symbol_len, fft_len, shape[1],
                     "the symbols must lie inside the frames");
        Array<cf32> out({count, symbols, fft_len});
        Array<float> gain({count, fft_len});
        without_gil([&] {
            for (size_t f = 0; f < count; ++f)
                combine_beams(
                    d_layout, {frames.data(f, first), symbols, fft_len, symbol_len, time},
                    row(weights, f),
                    {offsets.at(f, 0), offsets.at(f, 1), taps.data(f), responses.data(), shapes},
                    out.mutable_data(f), gain.mutable_data(f));
        });
        return py::make_tuple(out, gain);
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

const Bindings bindings([](py::module_& module) {
    py::class_<Beams>(module, "Beams")
        .def(py::init<const Array<double>&, const Array<bool>&, size_t>(), "cosines"_a, "heard"_a,
             "group"_a)
        .def("fit", &Beams::fit, "samples"_a, "basis"_a, "windows"_a, "reach"_a, "weights"_a,
             "starts"_a, "limits"_a, "step"_a, "newton_steps"_a, "drifting"_a, "repeats"_a = 1)
        .def("combine", &Beams::combine, "frames"_a, "first"_a, "time"_a, "symbols"_a, "fft_len"_a,
             "symbol_len"_a, "weights"_a, "offsets"_a, "taps"_a, "shapes"_a);
});

} // namespace
