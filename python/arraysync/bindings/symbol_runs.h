#pragma once

#include "bindings.h"

/// How many `starts` there are. The `length` rows from each one on must lie among `rows`.
inline size_t count_symbols(const Array<std::ptrdiff_t>& starts, size_t length, size_t rows)
{
    const size_t count = shape_of<1>(starts, "starts")[0];
    bool inside = count > 0 && length > 0 && length <= rows;
    for (size_t i = 0; i < count; ++i)
        inside = inside && size_t(starts.at(i)) <= rows - length;
    if (!inside)
        throw py::value_error("there must be symbols, and they must lie inside the frames");
    return count;
}
