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

/// No size, count or index that Python passes may reach this. So the sum of a few products of two
/// of them cannot wrap around, and a check on such a sum means what it says.
constexpr size_t size_limit = size_t(1) << 31;

/// Holds every `size_t` argument to `size_limit`. A place in an endless stream is an `int64_t`, and
/// a key is an `unsigned long long`.
template <>
struct pybind11::detail::type_caster<size_t> {
    PYBIND11_TYPE_CASTER(size_t, const_name("int"));

    bool load(handle source, bool)
    {
        if (!PyIndex_Check(source.ptr()))
            return false;
        const Py_ssize_t clipped = PyNumber_AsSsize_t(source.ptr(), nullptr);
        if (clipped == -1 && PyErr_Occurred())
            throw error_already_set();
        value = size_t(clipped);
        if (value >= size_limit)
            throw value_error("a size must lie from 0 to below 2**31, not " +
                              std::string(str(source)));
        return true;
    }

    static handle cast(size_t size, return_value_policy, handle) { return PyLong_FromSize_t(size); }
};

inline void require(bool condition, const char* complaint)
{
    if (!condition)
        throw py::value_error(complaint);
}

/// There must be runs, and all `count` must lie within `room`: each of `length`, and `step` after
/// the one before, from `first` on.
inline void require_runs(size_t first, size_t count, size_t step, size_t length, size_t room,
                         const char* complaint)
{
    require(count && length && length <= room && first <= room - length &&
                (step == 0 || count - 1 <= (room - length - first) / step),
            complaint);
}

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
