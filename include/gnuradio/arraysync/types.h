#pragma once

#include <complex>
#include <cstddef>

namespace gr::arraysync
{

/// One complex sample; the same layout as gr_complex and NumPy's complex64.
using cf32 = std::complex<float>;
using std::size_t;

} // namespace gr::arraysync
