#include "bindings.h"

#include "backend/bit_ratios.h"

namespace
{

Array<float> ratios_of(const Array<cf32>& symbols, const Array<float>& variance,
                       const Array<cf32>& candidates)
{
    const size_t count = shape_of<1>(symbols, "symbols")[0];
    const auto shape = shape_of<3>(candidates, "candidates");
    require_shape(variance, {count}, "variance");
    require_shape(candidates, {shape[0], 2, shape[2]}, "candidates");
    Array<float> llrs({count, shape[0]});
    without_gil([&] {
        bit_ratios(symbols.data(), variance.data(), count, candidates.data(), shape[0], shape[2],
                   llrs.mutable_data());
    });
    return llrs;
}

const Bindings bindings([](py::module_& module) {
    module.def("bit_ratios", &ratios_of, "symbols"_a, "variance"_a, "candidates"_a);
});

} // namespace
