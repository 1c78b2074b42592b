#include "symbol_runs.h"

#include <gnuradio/arraysync/beam_space.h>
#include <gnuradio/arraysync/fs_beam.h>
#include <gnuradio/arraysync/matrix_entries.h>

#include <algorithm>

namespace
{

/// The training in frames (frames, samples, antennas): `fft_len` samples from each of `starts` on.
struct Training {
    const Array<cf32>& frames;
    const Array<std::ptrdiff_t>& starts;
    size_t fft_len;
    const Array<float>& gain;
    size_t count = shape_of<3>(frames, "frames")[0], antennas = frames.shape(2);
    size_t rows = fft_len * count_symbols(starts, fft_len, frames.shape(1));

    void to_beams(size_t frame, cf32* beams) const
    {
        for (size_t s = 0; s < rows / fft_len; ++s)
            form_beams(frames.data(frame, starts.at(s)), fft_len, antennas, gain.at(frame),
                       beams + s * fft_len * 2 * antennas);
    }
};

Array<cf32> batch_form_beams(const Array<cf32>& frames, const Array<std::ptrdiff_t>& starts,
                             size_t fft_len, const Array<float>& gain)
{
    const Training training{frames, starts, fft_len, gain};
    require_shape(gain, {training.count}, "gain");
    Array<cf32> beams({training.count, training.rows, 2 * training.antennas});
    without_gil([&] {
        for (size_t f = 0; f < training.count; ++f)
            training.to_beams(f, beams.mutable_data(f));
    });
    return beams;
}

void copy_even(const cf32* from, size_t count, cf32* to)
{
    for (size_t i = 0; i < count; ++i)
        to[i] = from[2 * i];
}

const BeamRun* checked_runs(const Array<std::int64_t>& runs, size_t count, size_t beams)
{
    require_shape(runs, {count, 2}, "windows and surroundings");
    if (count == 0 || std::any_of(runs.data(), runs.data() + 2 * count,
                                  [&](size_t value) { return value > beams; }))
        throw py::value_error("there must be windows, and they must lie among the beams");
    return reinterpret_cast<const BeamRun*>(runs.data());
}

/// Forms each frame's beams, aligns each user and merges its qualified beams, all within the cache.
/// `bases` and `estimators` are (users, taps, rows). Gives the results by name.
py::dict batch_fs_beam(const Array<cf32>& frames, const Array<std::ptrdiff_t>& starts,
                       size_t fft_len, const Array<float>& gain, const Array<double>& start_cfo,
                       const Array<cf32>& bases, const Array<cf32>& estimators,
                       const Array<float>& times, const Array<std::int64_t>& windows,
                       const Array<std::int64_t>& surroundings, int iterations, double settled,
                       double reach, float promising_share, float qualifying_ratio,
                       float least_left_over, bool rough_start)
{
    const Training training{frames, starts, fft_len, gain};
    const size_t count = training.count, antennas = training.antennas, rows = training.rows,
                 beams = 2 * antennas;
    const size_t users = shape_of<3>(bases, "bases")[0], delays = bases.shape(1);
    const size_t directions = shape_of<2>(windows, "windows")[0];
    require_shape(gain, {count}, "gain");
    require_shape(start_cfo, {count, users}, "cfo");
    require_shape(bases, {users, delays, rows}, "bases");
    require_shape(estimators, {users, delays, rows}, "estimators");
    require_shape(times, {users, rows}, "times");
    const AlignmentRules rules{beams,
                               directions,
                               checked_runs(windows, directions, beams),
                               checked_runs(surroundings, directions, beams),
                               iterations,
                               settled,
                               reach,
                               promising_share,
                               qualifying_ratio,
                               least_left_over};
    Array<double> cfo({count, users}), fitted_cfo({count, users});
    Array<std::int64_t> direction({count, users});
    Array<float> sums({count, users, size_t(4)}), left_over({count, users}),
        received({count, beams}), ratios({count, users, beams});
    Array<cf32> taps({count, users, delays, antennas}), gram({count, users, delays, delays});
    without_gil([&] {
        thread_local std::vector<cf32> formed, even;
        formed.resize(rows * beams);
        even.resize(rough_start ? rows * antennas : 0);
        for (size_t f = 0; f < count; ++f) {
            training.to_beams(f, formed.data());
            column_energy(formed.data(), rows, beams, received.mutable_data(f));
            const TrainingBeams seen{formed.data(), received.data(f),
                                     rough_start ? even.data() : nullptr};
            copy_even(formed.data(), even.size(), even.data());
            for (size_t k = 0; k < users; ++k) {
                const AlignedUser user =
                    align_user(rules, {delays, rows, bases.data(k), times.data(k)}, seen,
                               start_cfo.at(f, k), ratios.mutable_data(f, k));
                merge_beams({delays, rows, estimators.data(k), times.data(k)}, user.fitted_cfo,
                            formed.data(), antennas, ratios.data(f, k), taps.mutable_data(f, k),
                            gram.mutable_data(f, k));
                cfo.mutable_at(f, k) = user.cfo, fitted_cfo.mutable_at(f, k) = user.fitted_cfo;
                direction.mutable_at(f, k) = user.direction,
                                        left_over.mutable_at(f, k) = user.left_over;
                std::copy_n(user.sums, 4, sums.mutable_data(f, k));
            }
        }
    });
    return py::dict("cfo"_a = cfo, "fitted_cfo"_a = fitted_cfo, "direction"_a = direction,
                    "sums"_a = sums, "left_over"_a = left_over, "received"_a = received,
                    "ratios"_a = ratios, "taps"_a = taps, "gram"_a = gram);
}

void batch_filter_beams(Array<cf32>& taps, const Array<float>& power, const Array<float>& noise,
                        const Array<float>& scale)
{
    const auto shape = shape_of<4>(taps, "taps");
    for (const auto* values : {&power, &noise, &scale})
        require_shape(*values, {shape[0], shape[1], shape[2]}, "power, noise and scale");
    without_gil([&] {
        for (size_t f = 0; f < shape[0]; ++f)
            for (size_t k = 0; k < shape[1]; ++k)
                filter_beams(
                    {shape[2], shape[3], power.data(f, k), noise.data(f, k), scale.data(f, k)},
                    taps.mutable_data(f, k));
    });
}

const Bindings bindings([](py::module_& module) {
    module.def("form_beams", &batch_form_beams, "frames"_a, "starts"_a, "fft_len"_a, "gain"_a);
    module.def("fs_beam", &batch_fs_beam, "frames"_a, "starts"_a, "fft_len"_a, "gain"_a, "cfo"_a,
               "bases"_a, "estimators"_a, "times"_a, "windows"_a, "surroundings"_a, "iterations"_a,
               "settled"_a, "reach"_a, "promising_share"_a, "qualifying_ratio"_a,
               "least_left_over"_a, "rough_start"_a);
    module.def("filter_beams", &batch_filter_beams, "taps"_a.noconvert(), "power"_a, "noise"_a,
               "scale"_a);
});

} // namespace
