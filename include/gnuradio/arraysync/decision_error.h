#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// A square constellation: each axis holds the odd multiples of `step`, up to `top` times it.
struct SquareGrid {
    float step;
    int top;
    bool real; ///< the imaginary axis holds zero alone
};

/// The summed squared distance of `symbols` (count, carriers) from their nearest points, on the
/// carriers where `used` is true. NaN on one of those gives NaN.
double decision_error(const cf32* symbols, size_t count, size_t carriers, const bool* used,
                      SquareGrid grid);

} // namespace gr::arraysync
