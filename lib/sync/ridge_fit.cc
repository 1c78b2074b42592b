#include <gnuradio/arraysync/ridge_fit.h>

#include <gnuradio/arraysync/common_phase.h>
#include <gnuradio/arraysync/matrix_entries.h>
#include <gnuradio/arraysync/matrix_product.h>
#include <gnuradio/arraysync/positive_inverse.h>
#include <gnuradio/arraysync/row_fft.h>

#include "linalg/cholesky.h"
#include "simd/aligned_vector.h"

#include <algorithm>
#include <cmath>

namespace gr::arraysync
{
namespace
{

// Relative to the diagonal: enough to outweigh the rounding errors of a single-precision product.
constexpr float least_ridge = 2e-6f, compression_load = 1e-5f;

cf32* scratch(size_t count)
{
    thread_local AlignedVector<cf32> memory;
    memory.resize(std::max(memory.size(), count));
    return memory.data();
}

/// Writes A^H.
void make_adjoint(const Regressors& a, cf32* out)
{
    const size_t n = a.fft_len, rows = a.symbols * n;
    const size_t first_delay = size_t(a.first_delay % int(n) + int(n));
    for (size_t k = 0; k < a.users; ++k, out += a.delays * rows) {
        for (size_t s = 0; s < a.symbols; ++s) {
            cf32* const first = out + s * n;
            const cf32* wave = a.waves + k * rows + s * n;
            std::rotate_copy(wave, wave + n - first_delay % n, wave + n, first);
            std::transform(first, first + n, first, [](cf32 value) { return std::conj(value); });
            for (size_t l = 1; l < a.delays; ++l)
                std::rotate_copy(first, first + n - l, first + n, first + l * rows);
        }
        turn_columns(out, a.delays, rows, a.times + k * rows, -a.cfo[k], out);
    }
}

/// `inverse` holds A^H·A before.
void invert_with_ridge(size_t n, float* ridge, cf32* inverse)
{
    float largest = 0;
    for (size_t i = 0; i < n; ++i)
        largest = std::max(largest, inverse[i * n + i].real());
    for (size_t i = 0; i < n; ++i) {
        ridge[i] = std::max(ridge[i], least_ridge * largest);
        inverse[i * n + i] = inverse[i * n + i].real() + ridge[i];
    }
    positive_inverse(inverse, n, inverse);
}

/// Im⟨taps, matrix·residual⟩ over each user's rows. `work` is room for the product.
void correlate_users(size_t users, const MatrixView& matrix, const MatrixView& residual,
                     const cf32* taps, cf32* work, double* out)
{
    multiply_matrices(matrix, residual, work);
    for (size_t k = 0, size = matrix.rows / users * residual.columns; k < users; ++k)
        out[k] = inner_product(taps + k * size, work + k * size, size).imag();
}

/// `work` is room for three matrices like `inverse`.
void offset_hessian(size_t users, const MatrixView& adjoint, const MatrixView& slopes,
                    const MatrixView& taps, const cf32* inverse, cf32* work, double* hessian)
{
    const size_t n = adjoint.rows, delays = n / users;
    cf32 *const mixed = work + n * n, *const curvature = mixed + n * n;
    multiply_matrices(slopes, adjoint.adjoint(), mixed);
    multiply_matrices({mixed, n, n}, {inverse, n, n}, work);
    multiply_to_hermitian(slopes, slopes.adjoint(), curvature);
    multiply_to_hermitian({work, n, n}, MatrixView{mixed, n, n}.adjoint(), curvature, curvature);
    multiply_to_hermitian(taps, taps.adjoint(), work);
    std::fill_n(hessian, users * users, 0);
    for (size_t i = 0, at = 0; i < n; ++i)
        for (size_t q = 0; q < users; ++q) {
            float sum = 0;
            for (size_t j = 0; j < delays; ++j, ++at)
                sum += (std::conj(work[at]) * curvature[at]).real();
            hessian[i / delays * users + q] += sum;
        }
}

/// Once its offset is gone, one user's delays are phase ramps over the carriers. So A^H·A is
/// Toeplitz, and transforms do the work of the products.
void fit_by_carrier(const Regressors& a, const Observed& observed, const RidgeFit& fit)
{
    const size_t n = a.fft_len, rows = a.symbols * n, columns = observed.columns;
    const size_t first_delay = size_t(a.first_delay % int(n) + int(n));
    const float unitary = 1 / std::sqrt(float(n));
    cf32* const left = scratch((columns + 2) * rows + (columns + 1) * n + a.delays * columns);
    cf32 *const waves = left + columns * rows, *const fitted = waves + rows;
    cf32 *const sums = fitted + rows, *const powers = sums + columns * n;
    cf32* const matched = powers + n;
    for (size_t s = 0; s < a.symbols; ++s)
        split_chains(observed.snapshots + observed.starts[s] * columns, columns, n, left + s * n,
                     rows);
    turn_columns(left, columns, rows, a.times, -*a.cfo, left);
    transform_rows(left, columns * a.symbols, n, false, observed.gain * unitary, left);
    transform_rows(a.waves, a.symbols, n, false, unitary, waves);
    for (size_t m = 0; m < columns; ++m)
        conjugate_sum(waves, left + m * rows, n, a.symbols, n, sums + m * n);
    conjugate_sum(waves, waves, n, a.symbols, n, powers);
    transform_rows(sums, columns + 1, n, true, 1, sums);
    for (size_t l = 0; l < a.delays; ++l) {
        for (size_t j = 0; j < a.delays; ++j)
            fit.inverse[l * a.delays + j] = j <= l ? powers[l - j] : std::conj(powers[j - l]);
        for (size_t m = 0, at = (first_delay + l) % n; m < columns; ++m)
            matched[l * columns + m] = sums[m * n + at];
    }
    invert_with_ridge(a.delays, fit.ridge, fit.inverse);
    multiply_matrices({fit.inverse, a.delays, a.delays}, {matched, a.delays, columns}, fit.taps);
    row_energy(fit.taps, a.delays, columns, fit.tap_energy);

    std::fill_n(sums, columns * n, 0);
    for (size_t l = 0; l < a.delays; ++l)
        for (size_t m = 0, at = (first_delay + l) % n; m < columns; ++m)
            sums[m * n + at] = fit.taps[l * columns + m];
    transform_rows(sums, columns, n, false, 1, sums);
    *fit.pull = 0;
    for (size_t m = 0; m < columns; ++m) {
        cf32* const own = left + m * rows;
        for (size_t first = 0; first < rows; first += n)
            multiply(waves + first, sums + m * n, n, fitted + first);
        std::transform(own, own + rows, fitted, own, std::minus());
        *fit.pull += inner_product(fitted, own, fit.first_rows).imag();
    }
    row_energy(left, columns, rows, fit.left_over);
    transform_rows(left, columns * a.symbols, n, true, unitary, left);
    turn_columns(left, columns, rows, a.times, *a.cfo, left);
    for (size_t m = 0; m < columns; ++m)
        for (size_t r = 0; r < fit.last_rows; ++r)
            fit.residual[r * columns + m] = left[(m + 1) * rows - fit.last_rows + r];
}

} // namespace

void fit_with_ridge(const Regressors& a, const Observed& observed, const RidgeFit& fit)
{
    // Transforms cost as the columns do, and A^H·A as the square of the delays.
    if (a.users == 1 && a.delays >= 2 * observed.columns && !fit.hessian &&
        fit.first_rows % a.fft_len == 0)
        return fit_by_carrier(a, observed, fit);
    const size_t n = a.users * a.delays, rows = a.symbols * a.fft_len, columns = observed.columns;
    const size_t for_offsets = fit.hessian ? n * (rows + 3 * n) : 0;
    cf32* const matrix = scratch(n * rows + (rows + 2 * n) * columns + n * n + for_offsets);
    cf32 *const samples = matrix + n * rows, *const work = samples + rows * columns;
    cf32 *const taps = work + n * columns, *const inverse = taps + n * columns,
                *const timed = inverse + n * n;
    for (size_t s = 0, size = a.fft_len * columns; s < a.symbols; ++s)
        scale_entries(observed.snapshots + observed.starts[s] * columns, size, observed.gain,
                      samples + s * size);
    make_adjoint(a, matrix);
    const MatrixView adjoint{matrix, n, rows};
    multiply_to_hermitian(adjoint, adjoint.adjoint(), inverse);
    invert_with_ridge(n, fit.ridge, inverse);
    multiply_matrices(adjoint, {samples, rows, columns}, work);
    multiply_matrices({inverse, n, n}, {work, n, columns}, taps);
    multiply_matrices(adjoint.adjoint(), {taps, n, columns}, samples, samples);

    row_energy(taps, n, columns, fit.tap_energy);
    column_energy(samples, rows, columns, fit.left_over);
    std::fill_n(fit.pull, a.users, 0);
    if (fit.first_rows)
        correlate_users(a.users, {matrix, n, fit.first_rows, std::ptrdiff_t(rows)},
                        {samples, fit.first_rows, columns}, taps, work, fit.pull);
    if (fit.hessian) {
        for (size_t k = 0, at = 0; k < a.users; ++k, at += a.delays * rows)
            scale_columns(matrix + at, a.delays, rows, a.times + k * rows, timed + at);
        const MatrixView slopes{timed, n, rows};
        correlate_users(a.users, slopes, {samples, rows, columns}, taps, work, fit.gradient);
        offset_hessian(a.users, adjoint, slopes, {taps, n, columns}, inverse, timed + n * rows,
                       fit.hessian);
    }
    std::copy_n(inverse, n * n, fit.inverse);
    std::copy_n(taps, n * columns, fit.taps);
    std::copy_n(samples + (rows - fit.last_rows) * columns, fit.last_rows * columns, fit.residual);
}

float concentration(const cf32* samples, size_t rows, size_t columns, const float* scale)
{
    const size_t n = std::min(rows, columns);
    cf32 *const level = scratch(rows * columns + n * n), *const products = level + rows * columns;
    scale_columns(samples, rows, columns, scale, level);
    const MatrixView matrix{level, rows, columns},
        wide = rows < columns ? matrix : matrix.transposed();
    multiply_to_hermitian(wide, wide.adjoint(), products);
    float squares, trace = 0;
    row_energy(products, 1, n * n, &squares);
    for (size_t i = 0; i < n; ++i)
        trace += products[i * n + i].real();
    return squares / (trace * trace);
}

// Cholesky's method on the conjugate, whose factor's rows are the wanted columns.
void compress_columns(const cf32* samples, size_t rows, size_t columns, cf32* out)
{
    const MatrixView matrix{samples, rows, columns};
    cf32* const upper = scratch(rows * rows);
    multiply_to_hermitian(matrix.conjugated(), matrix.transposed(), upper);
    float load = 1e-20f;
    for (size_t i = 0; i < rows; ++i)
        load += upper[i * rows + i].real() * (compression_load / float(rows));
    cholesky(upper, rows, load);
    const float gain = std::sqrt(float(rows) / float(columns));
    for (size_t i = 0; i < rows; ++i)
        for (size_t j = 0; j < rows; ++j)
            out[i * rows + j] = gain * upper[j * rows + i];
}

} // namespace gr::arraysync
