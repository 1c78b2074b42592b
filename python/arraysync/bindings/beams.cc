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

    /// One row a frame, with the fields of BeamPeak.
    Array<double> fit(const Array<cf32>& moments, double reach, const Array<cf32>& weights,
                      const std::optional<Array<double>>& starts, double max_doppler,
                      double max_cfo, double step, size_t newton_steps) const
    {
        const size_t frames = check(moments, weights);
        if (starts)
            require_shape(*starts, {frames, 2}, "starts");
        for (const double range : {reach, max_doppler, max_cfo})
            if (!(step > 0 && range >= 0 && range < 1e3 * step))
                throw py::value_error("the grid must have from 1 to 2000 points on each axis");
        const BeamSearch search{max_doppler, max_cfo, step, newton_steps};
        Array<double> peaks({frames, sizeof(BeamPeak) / sizeof(double)});
        without_gil([&] {
            for (size_t f = 0; f < frames; ++f)
                *reinterpret_cast<BeamPeak*>(peaks.mutable_data(f)) =
                    fit_beams(d_layout, series(moments, reach, f), row(weights, f), search,
                              starts ? starts->data(f) : nullptr);
        });
        return peaks;
    }

    Array<cf32> taps(const Array<cf32>& moments, double reach, const Array<cf32>& weights,
                     const Array<double>& offsets, size_t drifting) const
    {
        const size_t frames = check(moments, weights), shapes = moments.shape(3);
        require_shape(offsets, {frames, 2}, "offsets");
        if (drifting > shapes)
            throw py::value_error("more taps drift than there are");
        Array<cf32> out({frames, d_layout.antennas, shapes + drifting});
        without_gil([&] {
            for (size_t f = 0; f < frames; ++f)
                beam_taps(d_layout, series(moments, reach, f), row(weights, f), offsets.at(f, 0),
                          offsets.at(f, 1), drifting, out.mutable_data(f));
        });
        return out;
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
        Array<cf32> out({count, symbols, shapes, fft_len});
        without_gil([&] {
            for (size_t f = 0; f < count; ++f)
                combine_beams(d_layout, {frames.data(f, first), symbols, fft_len, symbol_len, time},
                              row(weights, f), offsets.at(f, 0), offsets.at(f, 1), taps.data(f),
                              shapes, out.mutable_data(f));
        });
        return out;
    }

  private:
    size_t check(const Array<cf32>& moments, const Array<cf32>& weights) const
    {
        const auto shape = shape_of<4>(moments, "moments");
        require_shape(moments, {shape[0], d_layout.antennas, shape[2], shape[3]}, "moments");
        check_weights(weights, shape[0]);
        return shape[0];
    }

    void check_weights(const Array<cf32>& weights, size_t frames) const
    {
        const size_t rows = shape_of<2>(weights, "weights")[0] == 1 ? 1 : frames;
        require_shape(weights, {rows, d_layout.antennas}, "weights");
    }

    static const cf32* row(const Array<cf32>& weights, size_t frame)
    {
        return weights.data(weights.shape(0) == 1 ? 0 : frame);
    }

    static Moments series(const Array<cf32>& moments, double reach, size_t frame)
    {
        return {moments.data(frame), size_t(moments.shape(2)), size_t(moments.shape(3)), reach};
    }

    Array<double> d_cosines;
    Array<bool> d_heard;
    BeamLayout d_layout;
};

const Bindings bindings([](py::module_& module) {
    py::class_<Beams>(module, "Beams")
        .def(py::init<const Array<double>&, const Array<bool>&, size_t>(), "cosines"_a, "heard"_a,
             "group"_a)
        .def("fit", &Beams::fit, "moments"_a, "reach"_a, "weights"_a, "starts"_a, "max_doppler"_a,
             "max_cfo"_a, "step"_a, "newton_steps"_a)
        .def("taps", &Beams::taps, "moments"_a, "reach"_a, "weights"_a, "offsets"_a, "drifting"_a)
        .def("combine", &Beams::combine, "frames"_a, "first"_a, "time"_a, "symbols"_a, "fft_len"_a,
             "symbol_len"_a, "weights"_a, "offsets"_a, "taps"_a);
});

} // namespace
