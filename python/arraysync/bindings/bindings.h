// What every binding file shares: checked NumPy arrays, and registration with the module.
#pragma once

#include <gnuradio/arraysync/types.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <array>
#include <string>
#include <vector>

namespace py = pybind11;
using namespace gr::arraysync;
using namespace pybind11::literals;

/// A C-ordered array. Arguments of another type or layout are converted, so mark those that a
/// kernel writes into with `.noconvert()`.
template <typename T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

/// The shape of `array`, which must have `Rank` axes, none of them empty but the first.
template <size_t Rank>
std::array<size_t, Rank> shape_of(const py::array& array, const std::string& name)
{
    if (size_t(array.ndim()) != Rank)
        throw py::value_error(name + " must have " + std::to_string(Rank) + " axes");
    std::array<size_t, Rank> shape;
    for (size_t axis = 0; axis < Rank; ++axis) {
        shape[axis] = array.shape(axis);
        if (axis > 0 && shape[axis] == 0)
            throw py::value_error(name + " has an empty axis");
    }
    return shape;
}

inline void require_shape(const py::array& array, const std::vector<size_t>& shape,
                          const std::string& name)
{
    if (shape == std::vector<size_t>(array.shape(), array.shape() + array.ndim()))
        return;
    std::string wanted;
    for (const size_t length : shape)
        wanted += (wanted.empty() ? "" : ", ") + std::to_string(length);
    throw py::value_error(name + " must have shape (" + wanted + ")");
}

/// Runs `work`, which must touch no Python object, while other Python threads go on.
template <typename Work>
void without_gil(Work work)
{
    const py::gil_scoped_release released;
    work();
}

/// A static `Bindings` object adds its functions to `_kernels` on import.
struct Bindings {
    using Binder = void (*)(py::module_&);

    explicit Bindings(Binder binder) { all().push_back(binder); }

    static std::vector<Binder>& all()
    {
        static std::vector<Binder> binders;
        return binders;
    }
};
