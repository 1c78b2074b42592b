#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// The signals that one user's training can become, whatever its channel.
struct TrainingBasis {
    size_t dimensions, rows;
    const cf32* adjoint; ///< (dimensions, rows): Q^H, whose rows are orthonormal or zero
    const float* times;  ///< (rows): t, the phase that an offset of one gives each row
};

/// Projects each column y of `samples` (rows, columns) onto the training, after removing `cfo`.
///
/// With v = exp(-j·cfo·t)·y, `fits` and `slopes` (dimensions, columns) receive Q^H·v and Q^H·t·v.
/// `terms` (4, columns) receives ‖y‖², ‖fit‖², Im(fit^H·slope) and ‖t·y‖² - ‖slope‖². The third
/// over the fourth is the Gauss-Newton step towards the column's own offset.
///
/// `fits`, `slopes` and `wanted` (columns) may each be null. With `wanted`, the results of the
/// columns that it leaves out are zero.
void align_training(const TrainingBasis& basis, double cfo, const cf32* samples, size_t columns,
                    const bool* wanted, cf32* fits, cf32* slopes, float* terms);

} // namespace gr::arraysync
