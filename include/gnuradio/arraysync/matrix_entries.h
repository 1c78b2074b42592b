// Passes over the entries of a C-ordered complex `matrix` (rows, columns).
#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// out[r] = Σ_c |matrix[r, c]|²
void row_energy(const cf32* matrix, size_t rows, size_t columns, float* out);

/// out[c] = Σ_r |matrix[r, c]|²
void column_energy(const cf32* matrix, size_t rows, size_t columns, float* out);

/// Σ conj(left[i])·right[i] over `count` entries
cf32 inner_product(const cf32* left, const cf32* right, size_t count);

/// out[i] = values[i]·factor. `out` may be `values`.
void scale_entries(const cf32* values, size_t count, cf32 factor, cf32* out);

/// out[r, c] = matrix[r, c]·factors[c]. `out` may be `matrix`.
void scale_columns(const cf32* matrix, size_t rows, size_t columns, const float* factors,
                   cf32* out);

/// out[r, c] = matrix[r, c]·exp(j·rate·times[c]), for angles of up to thousands of radians.
void turn_columns(const cf32* matrix, size_t rows, size_t columns, const float* times, double rate,
                  cf32* out);

} // namespace gr::arraysync
