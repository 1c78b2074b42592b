#include "phase_tracking.h"

#include <gnuradio/arraysync/field_tracker.h>

namespace
{

/// A model and a waveform, read from Python objects whose attributes are named as the fields.
class FieldTracker
{
  public:
    FieldTracker(const py::object& model, const py::object& waveform,
                 const OwnedPhaseSetup& decisions)
        : d_decisions(decisions)
    {
        const auto trust = shape_of<3>(model.attr("trust"), "trust");
        const size_t steps = trust[0], variants = trust[1], antennas = trust[2];
        const auto size = [](const py::object& owner, const char* name) {
            return owner.attr(name).cast<size_t>();
        };
        const size_t orders = size(model, "orders"), rows = antennas * orders;
        const size_t modes = py::len(model.attr("passed"));
        const size_t waves = py::len(model.attr("wavenumbers")), length = decisions.setup.carriers;
        const size_t known = py::len(waveform.attr("training"));
        const size_t shapes = shape_of<2>(waveform.attr("shapes"), "shapes")[1];
        if (!steps || !orders || !modes || !waves || !known || !length)
            throw py::value_error("the model or the waveform is empty");
        const std::vector<size_t> squares{steps, variants, modes, modes};
        d_model = {antennas,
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
        d_waveform = {length,
                      size(waveform, "symbol_len"),
                      known,
                      size(waveform, "data_symbols"),
                      shapes,
                      hold<cf32>(waveform, "training", {known, length}),
                      hold<cf32>(waveform, "shapes", {length, shapes}),
                      hold<float>(waveform, "used", {length}),
                      decisions.setup};
    }

    py::tuple slopes(const Array<cf32>& samples, double doppler, double cfo, double noise) const
    {
        const FieldFrame frame = check(samples, doppler, cfo, noise);
        FieldSlopes s;
        without_gil([&] { s = field_slopes(d_model, d_waveform, frame); });
        const auto pair = [](const double* two) { return py::make_tuple(two[0], two[1]); };
        return py::make_tuple(pair(s.score),
                              py::make_tuple(pair(s.information[0]), pair(s.information[1])),
                              s.residual);
    }

    py::dict follow(const Array<cf32>& samples, double doppler, double cfo, double noise,
                    size_t rounds) const
    {
        const FieldFrame frame = check(samples, doppler, cfo, noise);
        if (rounds == 0)
            throw py::value_error("rounds must be at least 1");
        Array<cf32> symbols({d_waveform.data_symbols, d_waveform.fft_len});
        Array<cf32> channel({size_t(samples.shape(1)), d_model.orders, d_waveform.shape_count});
        Array<cf32> junctions({frame.groups - 1, size_t(3)});
        FieldTrack track{};
        track.symbols = symbols.mutable_data();
        track.channel = channel.mutable_data();
        track.junctions = junctions.mutable_data();
        without_gil([&] { follow_field(d_model, d_waveform, frame, rounds, track); });
        return py::dict("symbols"_a = symbols, "channel"_a = channel, "junctions"_a = junctions,
                        "doppler"_a = track.doppler, "cfo"_a = track.cfo,
                        "residual"_a = track.residual, "first_error"_a = track.first_error,
                        "last_error"_a = track.last_error,
                        "expected_error"_a = track.expected_error);
    }

  private:
    template <typename T>
    const T* hold(const py::object& owner, const char* name, const std::vector<size_t>& shape)
    {
        const auto array = owner.attr(name).cast<Array<T>>();
        require_shape(array, shape, name);
        d_arrays.push_back(array);
        return array.data();
    }

    FieldFrame check(const Array<cf32>& samples, double doppler, double cfo, double noise) const
    {
        const auto shape = shape_of<2>(samples, "samples");
        const size_t groups = shape[1] / d_model.antennas;
        const size_t symbols = d_waveform.training_symbols + d_waveform.data_symbols;
        if (shape[1] % d_model.antennas || (d_model.variants > 1 && d_model.variants != groups))
            throw py::value_error("the samples' antennas do not form the model's groups");
        if (shape[0] < (symbols - 1) * d_waveform.symbol_len + d_waveform.fft_len)
            throw py::value_error("the samples end before the frame does");
        return {samples.data(), groups, doppler, cfo, noise};
    }

    OwnedPhaseSetup d_decisions;
    std::vector<py::array> d_arrays;
    FieldModel d_model;
    FieldWaveform d_waveform;
};

const Bindings bindings([](py::module_& module) {
    py::class_<FieldTracker>(module, "FieldTracker")
        .def(py::init<const py::object&, const py::object&, const OwnedPhaseSetup&>(), "model"_a,
             "waveform"_a, "decisions"_a)
        .def("slopes", &FieldTracker::slopes, "samples"_a, "doppler"_a, "cfo"_a, "noise"_a)
        .def("follow", &FieldTracker::follow, "samples"_a, "doppler"_a, "cfo"_a, "noise"_a,
             "rounds"_a);
});

} // namespace
