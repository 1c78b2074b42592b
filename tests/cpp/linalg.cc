#include "check.h"

#include <gnuradio/arraysync/align_training.h>
#include <gnuradio/arraysync/common_phase.h>
#include <gnuradio/arraysync/matrix_entries.h>
#include <gnuradio/arraysync/matrix_product.h>
#include <gnuradio/arraysync/positive_inverse.h>

#include <array>
#include <cmath>

namespace
{

cf64 entry(const MatrixView& matrix, std::ptrdiff_t row, std::ptrdiff_t column)
{
    const cf32 value = matrix.data[row * matrix.row_step + column * matrix.column_step];
    return matrix.conjugate ? std::conj(value) : value;
}

/// `found` must be left·right, or `minuend` less that.
void expect_product(const MatrixView& left, const MatrixView& right, const cf32* found,
                    const cf32* minuend = nullptr)
{
    for (size_t at = 0; at < left.rows * right.columns; ++at) {
        cf64 sum = 0;
        for (size_t i = 0; i < left.columns; ++i)
            sum += entry(left, at / right.columns, i) * entry(right, i, at % right.columns);
        expect_near(found[at], minuend ? cf64(minuend[at]) - sum : sum, 1e-3);
    }
}

/// By rows, by columns and conjugated, and backwards.
std::array<MatrixView, 3> layouts(const std::vector<cf32>& values, size_t rows)
{
    const size_t columns = values.size() / rows;
    return {MatrixView{values.data(), rows, columns},
            MatrixView{values.data(), columns, rows}.adjoint(),
            MatrixView{&values.back(), rows, columns, -std::ptrdiff_t(columns), -1}};
}

const Test products("products of any layout", [] {
    const size_t sizes[][3] = {{1, 1, 1},   {3, 5, 2},    {7, 131, 33}, {41, 16, 57},
                               {9, 300, 8}, {291, 7, 13}, {259, 40, 3}};
    for (const auto [rows, inner, columns] : sizes) {
        const auto a = noise(rows * inner), b = noise(inner * columns), c = noise(rows * columns);
        std::vector<cf32> out(rows * columns), gram(columns * columns);
        for (const MatrixView& right : layouts(b, inner)) {
            multiply_to_hermitian(right.adjoint(), right, gram.data());
            expect_product(right.adjoint(), right, gram.data());
            for (const MatrixView& left : layouts(a, rows)) {
                const cf32* minuend = left.conjugate ? c.data() : nullptr;
                multiply_matrices(left, right, out.data(), minuend);
                expect_product(left, right, out.data(), minuend);
            }
        }
    }
});

const Test spoilt("NaN stays in its row of a product", [] {
    std::vector<cf32> left(5 * 3, 1), right(3 * 9, 1), out(5 * 9);
    left[4 * 3 + 1] = NAN;
    multiply_matrices({left.data(), 5, 3}, {right.data(), 3, 9}, out.data());
    for (size_t at = 0; at < out.size(); ++at)
        expect_near(std::isnan(out[at].real()), at / 9 == 4);
});

const Test alignment("align_training", [] {
    const size_t sizes[][3] = {{1, 3, 1}, {5, 19, 8}, {15, 10, 3}, {10, 32, 51}};
    for (const auto [dimensions, rows, columns] : sizes)
        for (const size_t every : {1, 2, 9}) {
            const auto samples = noise(rows * columns), basis = noise(dimensions * rows);
            std::vector<float> times, terms(4 * columns);
            for (const cf32 value : noise(rows))
                times.push_back(value.real());
            bool wanted[51];
            for (size_t c = 0; c < columns; ++c)
                wanted[c] = c % every == 0;
            std::vector<cf32> fits(dimensions * columns), slopes(fits), v(samples), timed(v);
            align_training({dimensions, rows, basis.data(), times.data()}, -0.7, samples.data(),
                           columns, every > 1 ? wanted : nullptr, fits.data(), slopes.data(),
                           terms.data());
            for (size_t at = 0; at < v.size(); ++at) {
                const size_t c = at % columns;
                v[at] *= std::polar(float(wanted[c]), 0.7f * times[at / columns]);
                timed[at] = v[at] * times[at / columns];
                terms[c] -= std::norm(v[at]), terms[3 * columns + c] -= std::norm(timed[at]);
            }
            const MatrixView adjoint{basis.data(), dimensions, rows};
            expect_product(adjoint, {v.data(), rows, columns}, fits.data());
            expect_product(adjoint, {timed.data(), rows, columns}, slopes.data());
            for (size_t at = 0; at < fits.size(); ++at) {
                float* const own = &terms[at % columns];
                own[columns] -= std::norm(fits[at]), own[3 * columns] += std::norm(slopes[at]);
                own[2 * columns] -= (std::conj(fits[at]) * slopes[at]).imag();
            }
            expect_zeros(terms);
        }
});

const Test inverse("positive_inverse", [] {
    for (const size_t n : {1, 3, 16, 21}) {
        const auto samples = noise(4 * n * n);
        const MatrixView wide{samples.data(), n, 4 * n};
        std::vector<cf32> matrix(n * n), inverse(n * n), identity(n * n);
        for (size_t i = 0; i < n; ++i)
            identity[i * n + i] = 1;
        multiply_to_hermitian(wide, wide.adjoint(), matrix.data());
        positive_inverse(matrix.data(), n, inverse.data());
        expect_product({matrix.data(), n, n}, {inverse.data(), n, n}, identity.data());
        matrix[0] = NAN;
        positive_inverse(matrix.data(), n, inverse.data());
        expect_near(std::isnan(inverse.back().real()), 1);
    }
});

const Test entries("passes over a matrix's entries", [] {
    const size_t sizes[][2] = {{1, 1}, {3, 8}, {19, 37}};
    for (const auto [rows, columns] : sizes) {
        const size_t size = rows * columns;
        const auto x = noise(size), y = noise(size);
        std::vector<float> factors, by_row(rows), by_column(columns), by_chain(columns);
        for (const cf32 value : noise(columns))
            factors.push_back(value.real());
        std::vector<cf32> scaled(size), weighted(size), turned(size);
        row_energy(x.data(), rows, columns, by_row.data());
        column_energy(x.data(), rows, columns, by_column.data());
        chain_power(x.data(), rows, columns, by_chain.data());
        for (size_t c = 0; c < columns; ++c)
            expect_near(by_chain[c], by_column[c]);
        scale_entries(x.data(), size, y[0], scaled.data());
        scale_columns(x.data(), rows, columns, factors.data(), weighted.data());
        turn_columns(x.data(), rows, columns, factors.data(), 9, turned.data());
        cf64 inner = 0;
        for (size_t i = 0; i < size; ++i) {
            const float factor = factors[i % columns];
            expect_near(scaled[i], x[i] * y[0]);
            expect_near(weighted[i], x[i] * factor);
            expect_near(turned[i], x[i] * std::polar(1.f, 9 * factor));
            by_row[i / columns] -= std::norm(x[i]), by_column[i % columns] -= std::norm(x[i]);
            inner += std::conj(x[i]) * y[i];
        }
        expect_near(inner_product(x.data(), y.data(), size), inner);
        expect_zeros(by_row), expect_zeros(by_column);
    }
});

} // namespace
