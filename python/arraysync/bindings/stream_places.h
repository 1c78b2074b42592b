#pragma once

#include "bindings.h"

/// Places in a stream, and distances between them, stay so small that sums of a few cannot
/// overflow.
inline void require_places(std::initializer_list<int64_t> places)
{
    constexpr int64_t limit = int64_t(1) << 60;
    for (const int64_t place : places)
        require(-limit < place && place < limit, "a place in a stream must lie within ±2**60");
}
