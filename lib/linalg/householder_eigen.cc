#include "linalg/householder_eigen.h"

#include <cmath>
#include <numeric>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "linalg/householder_eigen.cc"
#include <hwy/foreach_target.h>

#include "simd/buffer.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

/// Σ conj(a)·b, as two sums, which halves the wait for each product.
struct InnerProduct {
    CVec by_real, by_imag;

    HWY_INLINE void include(CVec a, CVec b)
    {
        by_real = {hn::MulAdd(a.re, b.re, by_real.re), hn::MulAdd(a.re, b.im, by_real.im)};
        by_imag = {hn::MulAdd(a.im, b.im, by_imag.re), hn::NegMulAdd(a.im, b.re, by_imag.im)};
    }

    HWY_INLINE CVec sum() const { return add(by_real, by_imag); }
};

/// A = Q·T·Qᴴ with T real. Q is a product of reflections I - u·uᴴ, and then of `phases`.
struct Tridiagonal {
    std::vector<double> diagonal, beside; // beside[k] joins k and k + 1
    std::vector<cf32> phases, reflections;

    /// The `k` entries of the u that cleared column `k`; zeros after the last.
    cf32* reflection(size_t k) { return reflections.data() + k * (k - 1) / 2; }
};

/// Turns the column `x` into the u that reflects it onto its last entry, and returns that entry.
cf32 make_reflection(cf32* x, size_t count)
{
    double power = 0;
    for (size_t j = 0; j < count; ++j)
        power += double(x[j].real()) * x[j].real() + double(x[j].imag()) * x[j].imag();
    if (power < 1e-24) {
        std::fill_n(x, count, 0);
        return 0;
    }
    const float length = std::sqrt(power), last = std::abs(x[count - 1]);
    const cf32 image = last > 1e-24f ? -x[count - 1] / last * length : -length;
    x[count - 1] -= image;
    const float scale = 1 / std::sqrt(length * (length + last));
    for (size_t j = 0; j < count; ++j)
        x[j] *= scale;
    return image;
}

/// Each reflection changes A by -u·wᴴ - w·uᴴ, in the same pass that forms the next one's A·u.
/// `a` lies in strips, each a vector wide and of all `n` rows.
Tridiagonal reduce(CVec* a, size_t n)
{
    Tridiagonal t{std::vector<double>(n), std::vector<double>(n), std::vector<cf32>(n, 1),
                  std::vector<cf32>(n * (n + 1) / 2)};
    std::vector<cf32> u(whole_vectors(n)), w(u), next(u), product(u);
    const auto changed = [&](size_t i, size_t j, CVec u_strip, CVec w_strip) HWY_ATTR {
        const CVec entries = conj_mul_add(w_strip, splat(u[i]), a[j / lanes * n + i]);
        return conj_mul_add(u_strip, splat(w[i]), entries);
    };
    for (size_t k = n; k-- > 0;) { // Here w holds -w.
        for (size_t j = 0; j <= k; j += lanes) {
            const CVec row = changed(k, j, load(&u[j]), load(&w[j]));
            store(conjugate(row), &next[j]);
        }
        t.diagonal[k] = next[k].real();
        if (k == 0)
            break;
        std::fill(next.begin() + k, next.end(), 0);
        const cf32 image = make_reflection(next.data(), k);
        const float length = std::abs(image);
        const cf32 phase = length > 0 ? t.phases[k] * image : 1;
        t.beside[k - 1] = length, t.phases[k - 1] = phase / std::abs(phase);
        std::copy_n(next.data(), k, t.reflection(k));
        CVec overlap = zeros();
        for (size_t j = 0; j < k; j += lanes) {
            const CVec u_strip = load(&u[j]), w_strip = load(&w[j]);
            InnerProduct column{zeros(), zeros()};
            for (size_t i = 0; i < k; ++i) {
                const CVec row = changed(i, j, u_strip, w_strip);
                a[j / lanes * n + i] = row;
                column.include(row, splat(next[i]));
            }
            store(column.sum(), &product[j]);
            overlap = conj_mul_add(load(&next[j]), column.sum(), overlap);
        }
        const float half = total(overlap.re) / 2;
        u.swap(next);
        for (size_t j = 0; j < n; ++j)
            w[j] = j < k ? half * u[j] - product[j] : 0;
    }
    return t;
}

/// Implicit QL steps with Wilkinson's shift. `rows` become the eigenvectors; `width` may be zero.
void diagonalise(Tridiagonal& t, float* rows, size_t width)
{
    constexpr int most_steps = 60;
    std::vector<double>&d = t.diagonal, &e = t.beside;
    for (size_t top = 0; top < d.size(); ++top)
        for (int step = 0; step < most_steps; ++step) {
            size_t end = top;
            while (end + 1 < d.size() &&
                   std::abs(e[end]) > 2e-8 * (std::abs(d[end]) + std::abs(d[end + 1])) + 1e-12)
                ++end;
            if (end == top)
                break;
            const double gap = (d[top + 1] - d[top]) / (2 * e[top]);
            const double shift =
                d[top] - e[top] / (gap + std::copysign(std::sqrt(gap * gap + 1), gap));
            double lead = d[end] - shift, sine = 1, cosine = 1, moved = 0;
            for (size_t i = end; i-- > top;) {
                const double bulge = sine * e[i], kept = cosine * e[i];
                const double length = std::sqrt(bulge * bulge + lead * lead);
                e[i + 1] = length;
                sine = length > 0 ? bulge / length : 0, cosine = length > 0 ? lead / length : 1;
                const double lower = d[i + 1] - moved;
                const double mixed = (d[i] - lower) * sine + 2 * cosine * kept;
                moved = sine * mixed;
                d[i + 1] = lower + moved;
                lead = cosine * mixed - kept;
                const Vec s = hn::Set(floats, float(sine)), c = hn::Set(floats, float(cosine));
                for (float* x = rows + i * width; x < rows + (i + 1) * width; x += lanes) {
                    const Vec first = hn::Load(floats, x), second = hn::Load(floats, x + width);
                    hn::Store(hn::NegMulAdd(s, second, hn::Mul(c, first)), floats, x);
                    hn::Store(hn::MulAdd(s, first, hn::Mul(c, second)), floats, x + width);
                }
            }
            d[top] -= moved, e[top] = lead, e[end] = 0;
        }
}

/// Applies the reflections to the `n` rows of one strip. Each pass prepares the next one's uᴴ·rows.
void reflect(Tridiagonal& t, CVec* strip, size_t n)
{
    CVec overlap = zeros();
    for (size_t k = 0; k < n; ++k) {
        const cf32 *u = t.reflection(k), *next = t.reflection(k + 1);
        InnerProduct product{zeros(), zeros()};
        for (size_t i = 0; i < k; ++i) {
            strip[i] = mul_add(splat(u[i]), overlap, strip[i]);
            product.include(splat(next[i]), strip[i]);
        }
        product.include(splat(next[k]), strip[k]);
        overlap = sub(zeros(), product.sum());
    }
}

} // namespace

void solve_by_reflections(const cf32* matrix, size_t n, float* values, cf32* vectors)
{
    float largest = 1e-37f, poison = 0;
    for (size_t i = 0; i < n; ++i)
        for (size_t j = 0; j <= i; ++j) {
            const float size =
                std::abs(matrix[i * n + j].real()) + std::abs(matrix[i * n + j].imag());
            largest = std::max(largest, size), poison += 0 * size;
        }
    if (std::isnan(poison)) {
        std::fill_n(values, n, poison);
        std::fill_n(vectors, vectors ? n * n : 0, cf32(poison, poison));
        return;
    }
    std::vector<float> memory;
    CVec *const strip = vectors_in(memory, n * (vectors_for(n) + 1)), *const a = strip + n;
    const auto set = [=](size_t i, size_t j, cf32 value) {
        float* const real = parts(a + j / lanes * n + i) + j % lanes;
        real[0] = value.real(), real[lanes] = value.imag();
    };
    const float scale = 1 / largest;
    for (size_t i = 0; i < n; ++i) {
        for (size_t j = 0; j < i; ++j) {
            set(i, j, scale * matrix[i * n + j]);
            set(j, i, scale * std::conj(matrix[i * n + j]));
        }
        set(i, i, scale * matrix[i * n + i].real());
    }
    Tridiagonal t = reduce(a, n);

    // The matrix's memory is free now. Exact zeros would decay through slow subnormal numbers.
    const size_t width = vectors ? whole_vectors(n) : 0;
    float* rows = parts(a);
    std::fill_n(rows, n * width, 1e-15f);
    for (size_t i = 0; i < n; ++i)
        rows[i * width + i] = 1;
    diagonalise(t, rows, width);
    std::vector<size_t> order(n);
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.end(),
              [&](size_t i, size_t j) { return t.diagonal[i] < t.diagonal[j]; });
    for (size_t j = 0; j < n; ++j)
        values[j] = t.diagonal[order[j]] * largest;

    for (size_t first = 0; first < width; first += lanes) {
        int32_t starts[lanes];
        for (size_t j = 0; j < lanes; ++j)
            starts[j] = order[std::min(first + j, n - 1)] * width;
        const auto indices = hn::LoadU(hn::RebindToSigned<Floats>(), starts);
        for (size_t i = 0; i < n; ++i)
            strip[i] = mul(splat(t.phases[i]), hn::GatherIndex(floats, rows + i, indices));
        reflect(t, strip, n);
        for (size_t i = 0; i < n; ++i)
            store(strip[i], vectors + i * n + first, n - first);
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(solve_by_reflections);

void householder_eigen(const cf32* matrix, size_t size, float* values, cf32* vectors)
{
    HWY_DYNAMIC_DISPATCH(solve_by_reflections)(matrix, size, values, vectors);
}

} // namespace gr::arraysync
#endif
