#include "bindings.h"

#include <gnuradio/arraysync/field_tracker.h>

#include <pybind11/stl.h>

namespace
{

/// A model and a waveform, read from Python objects whose attributes are named as the fields.
class FieldTracker
{
  public:
    FieldTracker(const py::object& model, const py::object& waveform)
    {
        const auto trust = shape_of<3>(model.attr("trust"), "trust");
        const size_t steps = trust[0], variants = trust[1], antennas = trust[2];
        const auto size = [](const py::object& owner, const char* name) {
            return owner.attr(name).cast<size_t>();
        };
        const size_t orders = size(model, "orders"), rows = antennas * orders;
        const size_t modes = py::len(model.attr("passed"));
        const size_t waves = py::len(model.attr("wavenumbers"));
        const size_t length = py::len(waveform.attr("used")),
                     data = py::len(waveform.attr("pilots"));
        const size_t known = py::len(waveform.attr("training"));
        const size_t shapes = shape_of<2>(waveform.attr("shapes"), "shapes")[1];
        if (!steps || !orders || !modes || !waves || !known || !length)
            throw py::value_error("the model or the waveform is empty");
        const cf32* pilots = hold<cf32>(waveform, "pilots", {data, length});
        const float* slicer = hold<float>(waveform, "slicers", {data, 3});
        for (size_t s = 0; s < data; ++s, slicer += 3)
            d_setups.push_back({length, pilots + s * length, slicer[0], int(slicer[1]),
                                slicer[2] != 0, 1, waveform.attr("phase_noise").cast<double>(),
                                waveform.attr("clock_error").cast<double>()});
        const std::vector<size_t> squares{steps, variants, modes, modes};
        this->model = {antennas,
                       orders,
                       modes,
                       waves,
                       steps,
                       variants,
                       model.attr("doppler").cast<double>(),
                       hold<float>(model, "observe", {variants, rows, modes}),
                       hold<float>(model, "passed", {modes}),
                       hold<float>(model, "gradient", {modes, modes}),
                       hold<float>(model, "to_waves", {2 * waves, modes}),
                       hold<float>(model, "wavenumbers", {waves}),
                       hold<float>(model, "energy", {steps}),
                       hold<float>(model, "root", squares),
                       hold<float>(model, "heard", {steps, variants, rows, modes}),
                       hold<float>(model, "pull", squares),
                       hold<float>(model, "information", squares),
                       hold<float>(model, "trust", {steps, variants, antennas})};
        this->waveform = {length,
                          size(waveform, "symbol_len"),
                          known,
                          data,
                          shapes,
                          hold<cf32>(waveform, "training", {known, length}),
                          hold<cf32>(waveform, "shapes", {length, shapes}),
                          hold<float>(waveform, "used", {length}),
                          {},
                          d_setups.data()};
    }

    /// Whether it can receive this many samples of this many antennas.
    void check(size_t samples, size_t antennas) const
    {
        const size_t symbols = waveform.training_symbols + waveform.data_symbols;
        if (antennas % model.antennas ||
            (model.variants > 1 && model.variants != antennas / model.antennas))
            throw py::value_error("the samples' antennas do not form the model's groups");
        if (samples < (symbols - 1) * waveform.symbol_len + waveform.fft_len)
            throw py::value_error("the samples end before the frame does");
    }

    FieldModel model;
    FieldWaveform waveform;

  private:
    template <typename T>
    const T* hold(const py::object& owner, const char* name, const std::vector<size_t>& shape)
    {
        const auto array = owner.attr(name).cast<Array<T>>();
        require_shape(array, shape, name);
        d_arrays.push_back(array);
        return array.data();
    }

    std::vector<PhaseTrackerSetup> d_setups;
    std::vector<py::array> d_arrays;
};

using Trackers = std::vector<const FieldTracker*>;

/// One frame for each tracker: those with these `indices`, from sample `first` on.
std::vector<FieldFrame> choose_frames(const Trackers& trackers, const Array<cf32>& frames,
                                      size_t first, const Array<size_t>& indices,
                                      const Array<double>& doppler, const Array<double>& cfo,
                                      const Array<double>& noise)
{
    const auto [count, samples, antennas] = shape_of<3>(frames, "frames");
    require_shape(indices, {trackers.size()}, "indices");
    for (const auto* values : {&doppler, &cfo, &noise})
        require_shape(*values, {trackers.size()}, "doppler, cfo and noise");
    std::vector<FieldFrame> chosen;
    for (size_t i = 0; i < trackers.size(); ++i) {
        if (!trackers[i] || indices.at(i) >= count)
            throw py::value_error("each tracker needs one of the frames");
        trackers[i]->check(samples - std::min(first, samples), antennas);
        chosen.push_back({frames.data(indices.at(i), first), antennas / trackers[i]->model.antennas,
                          doppler.at(i), cfo.at(i), noise.at(i)});
    }
    return chosen;
}

/// Each row holds the numbers of a FieldSlopes.
Array<double> batch_slopes(const Trackers& trackers, const Array<cf32>& frames, size_t first,
                           const Array<size_t>& indices, const Array<double>& doppler,
                           const Array<double>& cfo, const Array<double>& noise)
{
    const auto chosen = choose_frames(trackers, frames, first, indices, doppler, cfo, noise);
    Array<double> rows({chosen.size(), sizeof(FieldSlopes) / sizeof(double)});
    auto* const slopes = reinterpret_cast<FieldSlopes*>(rows.mutable_data());
    without_gil([&] {
        for (size_t i = 0; i < chosen.size(); ++i)
            slopes[i] = field_slopes(trackers[i]->model, trackers[i]->waveform, chosen[i]);
    });
    return rows;
}

/// Gives the symbols, their SINR, the first symbol's mean taps padded to `shapes`, the junctions,
/// and a row of the six other numbers of a FieldTrack.
py::tuple batch_follow(const Trackers& trackers, const Array<cf32>& frames, size_t first,
                       const Array<size_t>& indices, const Array<double>& doppler,
                       const Array<double>& cfo, const Array<double>& noise, size_t rounds,
                       size_t shapes)
{
    const auto chosen = choose_frames(trackers, frames, first, indices, doppler, cfo, noise);
    if (rounds == 0 || chosen.empty())
        throw py::value_error("give at least one round and one tracker");
    const size_t count = chosen.size(), antennas = frames.shape(2), groups = chosen[0].groups;
    const size_t length = trackers[0]->waveform.fft_len, data = trackers[0]->waveform.data_symbols;
    for (size_t i = 0; i < count; ++i)
        if (const FieldWaveform& own = trackers[i]->waveform;
            own.fft_len != length || own.data_symbols != data || own.shape_count > shapes ||
            chosen[i].groups != groups)
            throw py::value_error("the trackers must share their sizes");
    Array<cf32> symbols({count, data, length}), taps({count, antennas, shapes});
    Array<float> sinr({count, data, length});
    Array<cf32> junctions({count, groups - 1, size_t(3)});
    Array<double> rows({count, size_t(6)});
    without_gil([&] {
        std::vector<cf32> channel;
        std::fill_n(taps.mutable_data(), taps.size(), cf32());
        for (size_t i = 0; i < count; ++i) {
            const FieldTracker& tracker = *trackers[i];
            const size_t fitted = tracker.waveform.shape_count;
            const size_t terms = tracker.model.orders * fitted;
            channel.resize(antennas * terms);
            FieldTrack track{};
            track.symbols = symbols.mutable_data(i);
            track.sinr = sinr.mutable_data(i);
            track.channel = channel.data();
            track.junctions = junctions.mutable_data(i);
            follow_field(tracker.model, tracker.waveform, chosen[i], rounds, track);
            for (size_t m = 0; m < antennas; ++m)
                std::copy_n(&channel[m * terms], fitted, taps.mutable_data(i, m));
            const double row[] = {track.doppler,     track.cfo,        track.residual,
                                  track.first_error, track.last_error, track.expected_error};
            std::copy(std::begin(row), std::end(row), rows.mutable_data(i));
        }
    });
    return py::make_tuple(symbols, sinr, taps, junctions, rows);
}

const Bindings bindings([](py::module_& module) {
    py::class_<FieldTracker>(module, "FieldTracker")
        .def(py::init<const py::object&, const py::object&>(), "model"_a, "waveform"_a);
    module.def("field_slopes", &batch_slopes, "trackers"_a, "frames"_a, "first"_a, "indices"_a,
               "doppler"_a, "cfo"_a, "noise"_a);
    module.def("follow_fields", &batch_follow, "trackers"_a, "frames"_a, "first"_a, "indices"_a,
               "doppler"_a, "cfo"_a, "noise"_a, "rounds"_a, "shapes"_a);
});

} // namespace
