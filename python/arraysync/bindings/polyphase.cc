#include "bindings.h"

#include "frontend/polyphase.h"

namespace
{

Array<cf32> checked_polyphase(const Array<cf32>& samples, const Array<float>& taps,
                              unsigned long long first, size_t step, size_t denominator,
                              size_t count)
{
    const auto shape = shape_of<2>(samples, "samples"), bank = shape_of<2>(taps, "taps");
    if (bank[0] < 2 || bank[1] % polyphase_tap_step)
        throw py::value_error("taps must have two rows or more, of a multiple of 32 taps");
    require(denominator && first < size_limit * size_limit, "the places are out of range");
    if (count && (first + (count - 1) * step) / denominator + bank[1] > shape[0])
        throw py::value_error("samples must reach the last output's last tap");
    Array<cf32> out({count, shape[1]});
    without_gil([&] {
        polyphase(samples.data(), shape[1], taps.data(), bank[0] - 1, bank[1],
                  {first, step, denominator}, count, out.mutable_data());
    });
    return out;
}

const Bindings bindings([](py::module_& module) {
    module.def("polyphase", &checked_polyphase, "samples"_a, "taps"_a, "first"_a, "step"_a,
               "denominator"_a, "count"_a);
});

} // namespace
