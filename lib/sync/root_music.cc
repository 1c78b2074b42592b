#include <gnuradio/arraysync/root_music.h>

#include "linalg/orthonormalise.h"

#include <algorithm>
#include <cmath>

namespace gr::arraysync
{
namespace
{

using cf64 = std::complex<double>;

double power(cf64 value)
{
    return value.real() * value.real() + value.imag() * value.imag();
}

cf64 quotient(cf64 over, cf64 under)
{
    return over * std::conj(under) * (1 / (power(under) + 1e-300));
}

/// Those inside the unit circle, for a polynomial (highest power first) whose others mirror them.
void find_inner_roots(const std::vector<cf64>& polynomial, std::vector<cf64>& roots)
{
    constexpr int most_sweeps = 100;
    thread_local std::vector<bool> settled;
    const size_t count = polynomial.size() / 2;
    roots.resize(count), settled.assign(count, false);
    // Evenly spread, and off any symmetry that the polynomial may have.
    for (size_t k = 0; k < count; ++k)
        roots[k] =
            std::polar(1 - 1 / double(count + 2), (2 * M_PI * double(k) + 1) / double(count));
    for (int sweep = 0; sweep < most_sweeps && std::count(settled.begin(), settled.end(), false);
         ++sweep)
        for (size_t k = 0; k < count; ++k) {
            if (settled[k])
                continue;
            const cf64 z = roots[k];
            cf64 value = 0, slope = 0, repulsion = 0;
            for (const cf64 coefficient : polynomial)
                slope = slope * z + value, value = value * z + coefficient;
            for (const cf64 other : roots) // A root does not repel itself, as 0/0 gives zero.
                repulsion +=
                    quotient(1, z - other) + quotient(std::conj(other), z * std::conj(other) - 1.0);
            const cf64 step = quotient(value, slope - value * repulsion), next = z - step;
            roots[k] = power(next) > 1 ? next / power(next) : next;
            settled[k] = !(power(step) > 1e-18);
        }
}

} // namespace

void root_music(const SparseLine& line, const cf32* vectors, size_t count, double* cosines)
{
    thread_local std::vector<cf64> signals, polynomial, roots;
    thread_local std::vector<std::pair<double, double>> ranked;
    const std::vector<size_t>& positions = line.positions;
    const size_t n = positions.size(), span = positions.back() - positions.front();
    signals.resize(count * n);
    for (size_t c = 0; c < count; ++c)
        for (size_t i = 0; i < n; ++i)
            signals[c * n + i] = vectors[i * n + n - 1 - c];
    orthonormalise(signals.data(), count, n, 1e-18);
    // The small terms split the double roots of a noiseless signal across the circle, and keep the
    // degree.
    polynomial.assign(2 * span + 1, 0);
    polynomial.front() = polynomial.back() = 1e-12, polynomial[span] = double(n) + 1e-9;
    for (size_t row = 0; row < count * n; row += n)
        for (size_t i = 0; i < n; ++i)
            for (size_t j = 0; j < n; ++j)
                polynomial[span + positions[i] - positions[j]] -=
                    signals[row + i] * std::conj(signals[row + j]);
    find_inner_roots(polynomial, roots);
    ranked.clear();
    const double visible = 2 * M_PI * line.spacing;
    for (const cf64 root : roots) {
        const double angle = std::arg(root), unseen = std::max(std::abs(angle) - visible, 0.0);
        const double distance = 1 - std::sqrt(power(root)) + unseen;
        ranked.emplace_back(std::isnan(distance) ? HUGE_VAL : distance, angle / visible);
    }
    std::partial_sort(ranked.begin(), ranked.begin() + count, ranked.end(),
                      [](const auto& a, const auto& b) { return a.first < b.first; });
    for (size_t c = 0; c < count; ++c)
        cosines[c] = std::clamp(ranked[c].second, -1.0, 1.0);
}

} // namespace gr::arraysync
