#include "bindings.h"

#include "backend/grid_tracker.h"

#include <pybind11/stl.h>

#include <algorithm>
#include <optional>

namespace
{

/// `pilots` has one entry for all frames, or one for each. Gives the fields of GridTrack.
py::tuple batch_track_grid(Array<cf32>& symbols, const Array<float>& sinr,
                           const Array<int64_t>& run_of, const Array<cf32>& pilots,
                           const std::optional<Array<bool>>& occupied, const Array<float>& slicers,
                           const Array<double>& times, size_t first,
                           const Array<double>& rate_variances, const Array<double>& phase_noise,
                           double clock_error, bool jumps, size_t decided,
                           const std::optional<Array<float>>& frequencies)
{
    const auto shape = shape_of<4>(symbols, "symbols");
    const size_t frames = shape[0], users = shape[1], count = shape[2], n = shape[3];
    const size_t runs = shape_of<4>(sinr, "sinr")[2];
    const bool shared = shape_of<4>(pilots, "pilots")[0] == 1;
    require_shape(sinr, {frames, users, runs, n}, "sinr");
    require_shape(run_of, {count}, "run_of");
    require_shape(pilots, {shared ? 1 : frames, users, count, n}, "pilots");
    if (occupied)
        require_shape(*occupied, {frames, count, n}, "occupied");
    if (frequencies)
        require_shape(*frequencies, {users, n}, "frequencies");
    require_shape(slicers, {users, count, sizeof(Slicer) / sizeof(float)}, "slicers");
    require_shape(times, {users, count}, "times");
    require_shape(rate_variances, {frames, users}, "rate_variances");
    require_shape(phase_noise, {frames, users}, "phase_noise");
    const auto is_run = [&](int64_t run) { return size_t(run) < runs; };
    if (first > count || !std::all_of(run_of.data(), run_of.data() + count, is_run))
        throw py::value_error("first must name a symbol, and run_of rows of sinr");
    decided = std::min(decided, count);
    Array<cf32> decisions({frames, users, decided, n});
    Array<double> phases({frames, users, count}), delays({frames, users, count});
    Array<float> by_symbol({frames, users, count, sizeof(SymbolSums) / sizeof(float)});
    Array<float> by_carrier({frames, users, size_t(2), n});
    without_gil([&] {
        track_grid(
            {users, count, n, runs, times.data(), reinterpret_cast<const Slicer*>(slicers.data()),
             run_of.data(), first, clock_error, jumps, frequencies ? frequencies->data() : nullptr},
            {frames, symbols.mutable_data(), sinr.data(), pilots.data(),
             shared ? 0 : users * count * n, n, occupied ? occupied->data() : nullptr,
             rate_variances.data(), phase_noise.data()},
            {decided, decisions.mutable_data(), phases.mutable_data(), delays.mutable_data(),
             reinterpret_cast<SymbolSums*>(by_symbol.mutable_data()), by_carrier.mutable_data()});
    });
    return py::make_tuple(decisions, phases, delays, by_symbol, by_carrier);
}

const Bindings bindings([](py::module_& module) {
    module.def("track_grid", &batch_track_grid, "symbols"_a.noconvert(), "sinr"_a, "run_of"_a,
               "pilots"_a, "occupied"_a, "slicers"_a, "times"_a, "first"_a, "rate_variances"_a,
               "phase_noise"_a, "clock_error"_a, "jumps"_a, "decided"_a,
               "frequencies"_a = py::none());
});

} // namespace
