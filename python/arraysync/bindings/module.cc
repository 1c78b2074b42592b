#include "bindings.h"

#include <gnuradio/arraysync/instruction_set.h>

#include <pybind11/stl.h>

#include <cstdlib>

PYBIND11_MODULE(_kernels, module)
{
    module.def("instruction_sets", &instruction_sets);
    module.def("instruction_set", &instruction_set);
    module.def("use_instruction_set", &use_instruction_set, "name"_a);
    for (const auto bind : Bindings::all())
        bind(module);
    if (const char* name = std::getenv("ARRAYSYNC_SIMD"); name && *name)
        use_instruction_set(name);
}
