#pragma once

#include <algorithm>
#include <complex>

namespace gr::arraysync
{

/// Makes `rows` (count, length) orthonormal by Gram and Schmidt's method. A row becomes zero if no
/// more than the share `dependent` of its energy lies outside the rows before it.
template <typename Real>
void orthonormalise(std::complex<Real>* rows, size_t count, size_t length, double dependent)
{
    using Complex = std::complex<Real>;
    const auto inner = [length](const Complex* a, const Complex* b) {
        std::complex<double> sum = 0;
        for (size_t i = 0; i < length; ++i)
            sum += std::conj(std::complex<double>(a[i])) * std::complex<double>(b[i]);
        return sum;
    };
    for (Complex* row = rows; row < rows + count * length; row += length) {
        const double whole = inner(row, row).real();
        double before, left = whole;
        // Where most of a row has cancelled, rounding errors call for a second pass.
        for (int pass = 0; pass == 0 || (pass == 1 && left < 1e-3 * before); ++pass) {
            for (const Complex* unit = rows; unit < row; unit += length) {
                const Complex overlap(inner(unit, row));
                for (size_t i = 0; i < length; ++i)
                    row[i] -= overlap * unit[i];
            }
            before = left, left = inner(row, row).real();
        }
        const Real scale = left <= std::max(dependent * whole, 1e-60) ? 0 : 1 / std::sqrt(left);
        std::transform(row, row + length, row, [scale](Complex value) { return scale * value; });
    }
}

} // namespace gr::arraysync
