#include "bindings.h"

#include <gnuradio/arraysync/prefix_search.h>
#include <gnuradio/arraysync/symbol_run.h>

namespace
{

/// Gives (blocks, 2) values and each block's phase, for blocks `hop` samples apart.
py::tuple batch_search_prefix(const Array<cf32>& samples, size_t fft_len, size_t cp_len,
                              size_t symbols, size_t hop, size_t blocks)
{
    const auto shape = shape_of<2>(samples, "samples");
    require(fft_len && cp_len && symbols && blocks, "lengths and counts must not be zero");
    require_runs(0, blocks, hop, symbols * (cp_len + fft_len) + fft_len, shape[0],
                 "a block lies outside the samples");
    Array<float> values({blocks, size_t(2)});
    Array<int64_t> phases(blocks);
    without_gil([&] {
        for (size_t b = 0; b < blocks; ++b) {
            const PrefixHit hit =
                search_prefix(samples.data(b * hop), shape[1], fft_len, cp_len, symbols);
            values.mutable_at(b, 0) = hit.matrix;
            values.mutable_at(b, 1) = hit.trace;
            phases.mutable_at(b) = int64_t(hit.phase);
        }
    });
    return py::make_tuple(values, phases);
}

py::tuple bound_judge_run(const Array<cf32>& samples, size_t fft_len, size_t cp_len, size_t symbols,
                          size_t margin, bool doubt_first)
{
    const size_t antennas = shape_of<2>(samples, "samples")[1];
    const RunLayout layout{fft_len, cp_len, symbols, margin};
    if (!fft_len || cp_len < 2 || symbols < 3 || margin > fft_len / 2)
        throw py::value_error(
            "a run needs 3 symbols, a prefix of 2, and a margin within fft_len / 2");
    require_shape(samples, {layout.samples(), antennas}, "samples");
    RunVerdict run{};
    without_gil([&] { run = judge_run(samples.data(), antennas, layout, doubt_first); });
    return py::make_tuple(run.score, run.begins, run.alike, run.early, run.late);
}

const Bindings bindings([](py::module_& module) {
    module.attr("PREFIX_GROUP") = prefix_group;
    module.def("search_prefix", &batch_search_prefix, "samples"_a, "fft_len"_a, "cp_len"_a,
               "symbols"_a, "hop"_a, "blocks"_a);
    module.def("judge_run", &bound_judge_run, "samples"_a, "fft_len"_a, "cp_len"_a, "symbols"_a,
               "margin"_a, "doubt_first"_a);
});

} // namespace
