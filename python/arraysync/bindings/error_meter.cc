#include "bindings.h"

#include "backend/error_meter.h"

#include <algorithm>

namespace
{

bool all_below(const Array<int64_t>& indices, size_t limit)
{
    return std::all_of(indices.data(), indices.data() + indices.size(),
                       [&](int64_t index) { return size_t(index) < limit; });
}

/// Gives the summaries, the symbols' excess, their phase weights, and the variances of the `rows`.
py::tuple batch_measure(const Array<float>& sinr, const Array<int64_t>& run_of,
                        const Array<float>& by_symbol, const Array<float>& by_carrier,
                        const Array<double>& expected, const Array<int64_t>& rows,
                        const Array<bool>& used, const Array<float>& slicers,
                        const Array<double>& times, const Array<float>& shares,
                        const Array<int64_t>& table_of, double lowest_octave,
                        double steps_an_octave, double log_variance, double quantile,
                        float large_excess)
{
    const auto shape = shape_of<4>(sinr, "sinr");
    const size_t frames = shape[0], users = shape[1], runs = shape[2], n = shape[3];
    const size_t count = shape_of<2>(times, "times")[1], wanted = shape_of<1>(rows, "rows")[0];
    const auto tables = shape_of<2>(shares, "shares");
    constexpr size_t sums = sizeof(SymbolSums) / sizeof(float);
    require_shape(run_of, {count}, "run_of");
    require_shape(by_symbol, {frames, users, count, sums}, "by_symbol");
    require_shape(by_carrier, {frames, users, 2, n}, "by_carrier");
    require_shape(expected, {frames, users}, "expected");
    require_shape(used, {users, count, n}, "used");
    require_shape(slicers, {users, count, sizeof(Slicer) / sizeof(float)}, "slicers");
    require_shape(times, {users, count}, "times");
    require_shape(table_of, {users, count}, "table_of");
    require(all_below(run_of, runs) && all_below(rows, count) && all_below(table_of, tables[0]) &&
                tables[1] >= 3,
            "run_of, rows and table_of must name runs, symbols and tables of three steps or more");
    Array<float> summaries({frames, users, sizeof(TrackErrors) / sizeof(float)});
    Array<float> excess({frames, users, count}), weights({frames, users, count});
    Array<float> variances({frames, users, wanted, n});
    const auto* const rules = reinterpret_cast<const Slicer*>(slicers.data());
    const TrackedGrid grid{users, count, n, runs, times.data(), rules, run_of.data(), 0, 0, false};
    const VisibleNoise visible{shares.data(),   tables[1],    lowest_octave,
                               steps_an_octave, log_variance, table_of.data()};
    without_gil([&] {
        std::vector<float> carrier_excess(n);
        for (size_t t = 0; t < frames * users; ++t) {
            const float* const own = sinr.data() + t * runs * n;
            const ErrorProfile profile{reinterpret_cast<TrackErrors*>(summaries.mutable_data()) + t,
                                       excess.mutable_data() + t * count, carrier_excess.data(),
                                       weights.mutable_data() + t * count};
            measure_errors(grid, visible, quantile, large_excess,
                           {t % users, own,
                            reinterpret_cast<const SymbolSums*>(by_symbol.data()) + t * count,
                            by_carrier.data() + 2 * t * n, expected.data()[t]},
                           profile);
            fill_variances(grid, own, profile, used.data(t % users), rows.data(), wanted,
                           variances.mutable_data() + t * wanted * n);
        }
    });
    return py::make_tuple(summaries, excess, weights, variances);
}

const Bindings bindings([](py::module_& module) {
    module.def("measure_errors", &batch_measure, "sinr"_a, "run_of"_a, "by_symbol"_a,
               "by_carrier"_a, "expected"_a, "rows"_a, "used"_a, "slicers"_a, "times"_a, "shares"_a,
               "table_of"_a, "lowest_octave"_a, "steps_an_octave"_a, "log_variance"_a, "quantile"_a,
               "large_excess"_a);
});

} // namespace
