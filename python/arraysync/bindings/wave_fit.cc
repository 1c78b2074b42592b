#include "bindings.h"

#include "frontend/wave_fit.h"

#include <cstring>

namespace
{

/// `variance` is shaped as `channels` (problems, rows, antennas), but its last two axes may be one
/// long. Gives the fields of WaveFit, as (fields, problems).
Array<double> batch_fit_wave(const Array<cf32>& channels, const Array<float>& variance,
                             const Array<double>& noisy_rows, const Array<int64_t>& members,
                             const Array<double>& table, const Array<double>& grid,
                             const Array<float>& pattern, bool is_line, double dead_share,
                             double deviations)
{
    const auto shape = shape_of<3>(channels, "channels"), given = shape_of<3>(variance, "variance");
    const size_t problems = shape[0], rows = shape[1], antennas = shape[2];
    const size_t pairs = shape_of<2>(members, "members")[0], count = shape_of<2>(table, "table")[0];
    const size_t points = shape_of<1>(grid, "grid")[0];
    const bool by_row = given[1] > 1, by_antenna = given[2] > 1;
    require_shape(variance, {problems, by_row ? rows : 1, by_antenna ? antennas : 1}, "variance");
    require_shape(noisy_rows, {problems}, "noisy_rows");
    require_shape(members, {pairs, 3}, "members");
    require_shape(table, {count, 4}, "table");
    require_shape(pattern, {count, 2, points}, "pattern");
    require(points >= 2, "the grid needs two points or more");
    for (const int64_t* pair = members.data(); pair < members.data() + 3 * pairs; pair += 3)
        require(size_t(pair[0]) < size_t(pair[1]) && size_t(pair[1]) < antennas &&
                    size_t(pair[2]) < count,
                "members must name two antennas in order, and a baseline");
    const Baselines baselines{antennas,       pairs,        count,       points,
                              members.data(), table.data(), grid.data(), pattern.data(),
                              is_line,        dead_share,   deviations};
    constexpr size_t fields = sizeof(WaveFit) / sizeof(double);
    Array<double> out({fields, problems});
    without_gil([&] {
        for (size_t i = 0; i < problems; ++i) {
            const WaveFit fit =
                fit_wave(baselines, {channels.data(i), rows, variance.data(i), by_row * given[2],
                                     by_antenna, noisy_rows.at(i)});
            for (size_t field = 0; field < fields; ++field)
                std::memcpy(out.mutable_data() + field * problems + i,
                            reinterpret_cast<const char*>(&fit) + field * sizeof(double),
                            sizeof(double));
        }
    });
    return out;
}

const Bindings bindings([](py::module_& module) {
    module.def("fit_wave", &batch_fit_wave, "channels"_a, "variance"_a, "noisy_rows"_a, "members"_a,
               "table"_a, "grid"_a, "pattern"_a, "is_line"_a, "dead_share"_a, "deviations"_a);
});

} // namespace
