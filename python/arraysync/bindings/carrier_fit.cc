#include "bindings.h"

#include <gnuradio/arraysync/carrier_combiner.h>
#include <gnuradio/arraysync/carrier_fit.h>

#include <pybind11/stl.h>

#include <algorithm>
#include <functional>
#include <optional>
#include <set>

namespace
{

using Indices = std::vector<size_t>;
using Ranks = std::optional<Array<std::int64_t>>;

CarrierComb make_comb(size_t fft_len, size_t period, const Indices& subchannels,
                      const Indices& firsts, const std::vector<bool>& used)
{
    if (period == 0 || fft_len == 0 || fft_len % period)
        throw py::value_error("the period must divide fft_len");
    const std::set<size_t> distinct(subchannels.begin(), subchannels.end());
    if (distinct.empty() || distinct.size() < subchannels.size() || *distinct.rbegin() >= period)
        throw py::value_error("subchannels must be distinct remainders of the period");
    if (firsts.size() < 2 || firsts[0] != 0 || firsts.back() != subchannels.size() ||
        std::adjacent_find(firsts.begin(), firsts.end(), std::greater_equal()) != firsts.end())
        throw py::value_error("firsts must rise from zero to the number of subchannels");
    if (period < fft_len && firsts.size() != subchannels.size() + 1)
        throw py::value_error("interleaved users have one subchannel each");
    if (used.size() != subchannels.size() * (fft_len / period))
        throw py::value_error("used must have one entry a slot");
    return {fft_len, period, subchannels, firsts, used};
}

/// Bodies, with offsets for the `chosen` frames of them.
class Batch
{
  public:
    Batch(const CarrierComb& comb, const Array<cf32>& bodies, const Array<double>& cfo,
          const Array<size_t>& chosen)
        : d_bodies(bodies), d_cfo(cfo), d_chosen(chosen)
    {
        const auto shape = shape_of<4>(bodies, "bodies");
        all = shape[0], symbols = shape[2], antennas = shape[3];
        count = shape_of<1>(chosen, "chosen")[0];
        require_shape(bodies, {all, comb.fft_len, symbols, antennas}, "bodies");
        require_shape(cfo, {count, comb.users()}, "cfo");
        if (std::any_of(chosen.data(), chosen.data() + count, [&](size_t f) { return f >= all; }))
            throw py::value_error("chosen frames must lie within the bodies");
    }

    size_t frame(size_t i) const { return d_chosen.data()[i]; }

    OffsetBodies operator[](size_t i) const
    {
        return {d_bodies.data(frame(i)), symbols, antennas, d_cfo.data(i)};
    }

    size_t all, count, symbols, antennas;

  private:
    const Array<cf32>& d_bodies;
    const Array<double>& d_cfo;
    const Array<size_t>& d_chosen;
};

/// Those of the chosen frames, from arrays for all.
std::vector<SpatialModel> models_of(const Batch& batch, size_t users, const Array<size_t>& live,
                                    const Ranks& ranks, const Array<bool>& pooled)
{
    require_shape(live, {batch.all}, "live");
    require_shape(pooled, {batch.all}, "pooled");
    if (ranks)
        require_shape(*ranks, {batch.all, users}, "ranks");
    std::vector<SpatialModel> models(batch.count);
    for (size_t i = 0; i < batch.count; ++i) {
        const size_t f = batch.frame(i);
        const SpatialModel model{live.data()[f], ranks ? ranks->data(f) : nullptr,
                                 pooled.data()[f]};
        if (model.pooled && !ranks)
            throw py::value_error("a pooled frame needs ranks");
        for (size_t user = 0; ranks && user < users; ++user)
            if (size_t(model.ranks[user]) > batch.antennas)
                throw py::value_error("ranks must lie between zero and the antennas");
        models[i] = model;
    }
    return models;
}

py::tuple batch_noise(const CarrierComb& comb, const Array<cf32>& bodies, const Array<size_t>& live,
                      const Ranks& ranks, const Array<bool>& pooled, const Array<double>& cfo,
                      const Array<size_t>& chosen)
{
    const Batch batch(comb, bodies, cfo, chosen);
    const auto models = models_of(batch, comb.users(), live, ranks, pooled);
    Array<double> noise(batch.count);
    without_gil([&] {
        for (size_t i = 0; i < batch.count; ++i)
            *noise.mutable_data(i) = fit_carriers(comb, batch[i], models[i], nullptr, nullptr);
    });
    return py::make_tuple(noise);
}

py::tuple batch_steps(const CarrierComb& comb, const Array<cf32>& bodies, const Array<size_t>& live,
                      const Ranks& ranks, const Array<bool>& pooled, const Array<double>& cfo,
                      const Array<size_t>& chosen)
{
    const Batch batch(comb, bodies, cfo, chosen);
    const auto models = models_of(batch, comb.users(), live, ranks, pooled);
    Array<double> steps({batch.count, comb.users()}), variances({batch.count, comb.users()});
    without_gil([&] {
        for (size_t i = 0; i < batch.count; ++i) {
            const OffsetSteps out{steps.mutable_data(i), variances.mutable_data(i)};
            fit_carriers(comb, batch[i], models[i], &out, nullptr);
        }
    });
    return py::make_tuple(steps, variances);
}

py::tuple batch_survey(const CarrierComb& comb, const Array<cf32>& bodies,
                       const Array<size_t>& live, const Ranks& ranks, const Array<bool>& pooled,
                       const Array<double>& cfo, const Array<size_t>& chosen)
{
    const Batch batch(comb, bodies, cfo, chosen);
    const size_t count = batch.count, users = comb.users(), slots = comb.slots(),
                 n = batch.antennas;
    const auto models = models_of(batch, users, live, ranks, pooled);
    Array<float> gains({count, slots}), powers({count, slots}), spectra({count, size_t(3), slots}),
        eigenvalues({count, users, n});
    Array<cf32> signatures({count, slots, n}), covariances({count, users, n, n});
    Array<double> steps({count, users}), variances({count, users}), slopes({count, slots}),
        curvatures({count, slots}), residuals({count, size_t(2), size_t(2)}), redundancy(count);
    without_gil([&] {
        for (size_t i = 0; i < count; ++i) {
            const OffsetSteps out{steps.mutable_data(i), variances.mutable_data(i)};
            const CarrierSurvey survey{gains.mutable_data(i),       powers.mutable_data(i),
                                       spectra.mutable_data(i),     signatures.mutable_data(i),
                                       covariances.mutable_data(i), eigenvalues.mutable_data(i),
                                       residuals.mutable_data(i),   slopes.mutable_data(i),
                                       curvatures.mutable_data(i),  redundancy.mutable_data(i)};
            fit_carriers(comb, batch[i], models[i], &out, &survey);
        }
    });
    return py::make_tuple(steps, variances, gains, powers, spectra, signatures, covariances,
                          eigenvalues, residuals, slopes, curvatures, redundancy);
}

py::tuple batch_combine(const CarrierComb& comb, const Array<cf32>& bodies,
                        const Array<double>& cfo, const Array<cf32>& signatures,
                        const Array<float>& loading, const Array<bool>& jointly)
{
    const auto shape = shape_of<4>(bodies, "bodies");
    const size_t count = shape[0], symbols = shape[2], antennas = shape[3], slots = comb.slots();
    require_shape(bodies, {count, comb.fft_len, symbols, antennas}, "bodies");
    require_shape(cfo, {count, comb.users()}, "cfo");
    require_shape(signatures, {count, slots, antennas}, "signatures");
    require_shape(loading, {count, slots}, "loading");
    require_shape(jointly, {count}, "jointly");
    Array<cf32> values({count, symbols, slots});
    Array<float> gains({count, slots});
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            combine_carriers(comb, {bodies.data(f), symbols, antennas, cfo.data(f)},
                             signatures.data(f), jointly.at(f) ? loading.data(f) : nullptr,
                             values.mutable_data(f), gains.mutable_data(f));
    });
    return py::make_tuple(values, gains);
}

using State = std::tuple<size_t, size_t, Indices, Indices, std::vector<bool>>;

State state_of(const CarrierComb& comb)
{
    return {comb.fft_len, comb.period, comb.subchannels, comb.firsts, comb.used};
}

const Bindings bindings([](py::module_& module) {
    py::class_<CarrierComb> comb(module, "CarrierComb");
    comb.def(py::init(&make_comb), "fft_len"_a, "period"_a, "subchannels"_a, "firsts"_a, "used"_a)
        .def(py::pickle(&state_of, [](const State& state) { return std::apply(make_comb, state); }))
        .def("combine", &batch_combine, "bodies"_a, "cfo"_a, "signatures"_a, "loading"_a,
             "jointly"_a);
    const auto define_fit = [&](const char* name, auto function) {
        comb.def(name, function, "bodies"_a, "live"_a, "ranks"_a, "pooled"_a, "cfo"_a, "chosen"_a);
    };
    define_fit("noise", &batch_noise);
    define_fit("steps", &batch_steps);
    define_fit("survey", &batch_survey);
});

} // namespace
