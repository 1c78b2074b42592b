#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// The matrix A of a fit Y ≈ A·H. It has a row for each of the symbols·fft_len samples, and a
/// column for each of the users·delays unknowns:
///
///     A[(s, n), (k, l)] = waves[k, s, (n - first_delay - l) mod fft_len]·exp(j·cfo[k]·times[k, s,
///     n])
struct Regressors {
    size_t users, delays, symbols, fft_len;
    int first_delay;
    const cf32* waves;  ///< (users, symbols, fft_len)
    const float* times; ///< (users, symbols, fft_len)
    const double* cfo;  ///< (users)
};

/// Y is `gain` times the fft_len snapshots from each symbol's start on.
struct Observed {
    const cf32* snapshots; ///< (any, columns)
    size_t columns;
    const std::ptrdiff_t* starts; ///< (symbols)
    float gain;
};

/// What a fit gives. Below, R = Y - A·H, and y_k is user k's share of A·H.
struct RidgeFit {
    float* ridge;      ///< (unknowns): given, and raised where rounding errors would outweigh it
    cf32* inverse;     ///< (unknowns, unknowns): of A^H·A + diag(ridge)
    cf32* taps;        ///< (unknowns, columns): H
    float* tap_energy; ///< (unknowns): of the rows of H
    float* left_over;  ///< (columns): the energy of the columns of R
    size_t last_rows;  ///< how much of R to keep
    cf32* residual;    ///< (last_rows, columns)
    size_t first_rows; ///< what `pull` sums over; may be zero
    double* pull;      ///< (users): Im⟨y_k, R⟩
    /// The Gauss-Newton terms of the offsets, with the taps projected out; both may be null. With
    /// d_k = times[k]·y_k, they are Re⟨d_k, (I - A·inverse·A^H)·d_q⟩ and Im⟨d_k, R⟩.
    double *hessian, *gradient;
};

/// A regularised least-squares fit. Neither A nor all of R need ever leave the cache.
void fit_with_ridge(const Regressors& regressors, const Observed& observed, const RidgeFit& fit);

/// A lower triangle `out` (rows, rows) whose columns have the same mean outer product as those of
/// `samples` (rows, columns), and so the same fits. Its diagonal is loaded by 1e-5 of the power.
void compress_columns(const cf32* samples, size_t rows, size_t columns, cf32* out);

/// tr(C²)/tr(C)² for the covariance C of `samples` (rows, columns), each column times its `scale`.
float concentration(const cf32* samples, size_t rows, size_t columns, const float* scale);

} // namespace gr::arraysync
