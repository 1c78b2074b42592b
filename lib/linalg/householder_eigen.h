#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// One problem of hermitian_eigen(), without a metric, by Householder reflections and QL steps.
/// The vector lanes run along the matrix, which suits all but small ones.
void householder_eigen(const cf32* matrix, size_t size, float* values, cf32* vectors);

} // namespace gr::arraysync
