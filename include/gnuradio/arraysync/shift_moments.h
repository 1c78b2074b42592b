#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// The sizes of `shift_moments`.
struct MomentShape {
    size_t samples, antennas, orders, shapes;
};

/// Correlates each antenna with each column of `basis`, under even and odd windows in turn:
///
///     out[m, k, b] = Σ_n w[n, k] · in[n, m] · conj(basis[n, b]),  times -j for odd k.
///
/// `windows` holds w for the first (samples + 1) / 2 samples, and w[samples - 1 - n, k] is
/// (-1)ᵏ·w[n, k]. Folding the samples onto each other makes this a third of a matrix product.
/// The `frames` of `in` lie `frame_stride` numbers apart, and those of `out` have no gaps.
void shift_moments(const MomentShape& shape, const cf32* in, size_t frames, size_t frame_stride,
                   const cf32* basis, const float* windows, cf32* out);

} // namespace gr::arraysync
