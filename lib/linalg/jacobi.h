// Small Hermitian eigenproblems, one in each vector lane. Include it after "simd.h".
#if defined(ARRAYSYNC_JACOBI_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_JACOBI_H
#undef ARRAYSYNC_JACOBI_H
#else
#define ARRAYSYNC_JACOBI_H
#endif

#include "simd/buffer.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// A view of `lanes` square matrices, stored entry by entry.
struct LaneMatrix {
    CVec* data;
    size_t size;

    /// Matrix number `index` of three that share this thread's scratch memory.
    static LaneMatrix scratch(size_t index, size_t size)
    {
        thread_local std::vector<float> memory;
        return {vectors_in(memory, 3 * size * size) + index * size * size, size};
    }

    HWY_INLINE float* at(size_t i, size_t j) const { return parts(data + i * size + j); }
    HWY_INLINE CVec get(size_t i, size_t j) const { return data[i * size + j]; }
    HWY_INLINE void set(size_t i, size_t j, CVec value) const { data[i * size + j] = value; }

    HWY_INLINE void set_hermitian(size_t i, size_t j, CVec value) const
    {
        set(j, i, conjugate(value));
        set(i, j, value);
    }
};

/// Overwrites the lower triangle of `b` with its Cholesky factor, whose diagonal is inverted.
inline void factorise(LaneMatrix b)
{
    for (size_t j = 0; j < b.size; ++j)
        for (size_t i = j; i < b.size; ++i) {
            CVec known = zeros();
            for (size_t k = 0; k < j; ++k)
                known = conj_mul_add(b.get(j, k), b.get(i, k), known);
            const CVec rest = sub(b.get(i, j), known);
            if (i == j)
                b.set(j, j, {hn::Div(hn::Set(floats, 1), hn::Sqrt(rest.re)), hn::Zero(floats)});
            else
                b.set(i, j, mul(rest, b.get(j, j).re));
        }
}

/// a ← L⁻¹·a·L⁻ᴴ, for a `factor` L from factorise().
inline void whiten(LaneMatrix a, LaneMatrix factor)
{
    for (size_t i = 0; i < a.size; ++i)
        for (size_t j = 0; j < a.size; ++j) {
            CVec known = zeros();
            for (size_t k = 0; k < i; ++k)
                known = mul_add(factor.get(i, k), a.get(k, j), known);
            a.set(i, j, mul(sub(a.get(i, j), known), factor.get(i, i).re));
        }
    for (size_t j = 0; j < a.size; ++j)
        for (size_t i = j; i < a.size; ++i) {
            CVec known = zeros();
            for (size_t k = 0; k < j; ++k)
                known = conj_mul_add(factor.get(j, k), a.get(i, k), known);
            a.set_hermitian(i, j, mul(sub(a.get(i, j), known), factor.get(j, j).re));
        }
}

/// Zeroes a[p, q] in the lanes where its square exceeds `negligible`; false if there are none.
/// Other lanes are left exactly as they are, so no matrix's result depends on its neighbours.
HWY_INLINE bool rotate(LaneMatrix a, const LaneMatrix* vectors, size_t p, size_t q, Vec negligible)
{
    const Vec zero = hn::Zero(floats), one = hn::Set(floats, 1);
    const CVec off = a.get(p, q);
    const Vec power = power_of(off);
    const auto active = hn::Gt(power, negligible);
    if (hn::AllFalse(floats, active))
        return false;
    const Vec first = a.get(p, p).re, second = a.get(q, q).re;
    const Vec gap = hn::Mul(hn::Sub(second, first), hn::Set(floats, 0.5f));
    const Vec root = hn::CopySign(hn::Sqrt(hn::MulAdd(gap, gap, power)), gap);
    const Vec tangent = hn::IfThenElseZero(active, hn::Div(one, hn::Add(gap, root))); // over |off|
    const Vec shift = hn::Mul(tangent, power);
    const Vec cosine = hn::Div(one, hn::Sqrt(hn::MulAdd(tangent, shift, one)));
    const CVec sine = mul(off, hn::Mul(cosine, tangent)), back = {hn::Neg(sine.re), sine.im};
    a.set(p, p, {hn::Sub(first, shift), zero});
    a.set(q, q, {hn::Add(second, shift), zero});
    a.set_hermitian(p, q, {hn::IfThenZeroElse(active, off.re), hn::IfThenZeroElse(active, off.im)});
    for (size_t i = 0; i < a.size; ++i) {
        if (i == p || i == q)
            continue;
        const CVec left = a.get(i, p), right = a.get(i, q);
        a.set_hermitian(i, p, mul_add(back, right, mul(left, cosine)));
        a.set_hermitian(i, q, mul_add(sine, left, mul(right, cosine)));
    }
    for (size_t i = 0; vectors && i < a.size; ++i) {
        const CVec left = vectors->get(i, p), right = vectors->get(i, q);
        vectors->set(i, p, mul_add(back, right, mul(left, cosine)));
        vectors->set(i, q, mul_add(sine, left, mul(right, cosine)));
    }
    return true;
}

/// Jacobi's method. Leaves the eigenvalues, unsorted, on the diagonal of `a`, and the eigenvectors
/// in the columns of `vectors` if given. It stops when no entry off the diagonal exceeds
/// `tolerance` times the largest. A matrix that is not finite gets NaN eigenvalues.
inline void diagonalise(LaneMatrix a, const LaneMatrix* vectors, float tolerance)
{
    constexpr int max_sweeps = 30;
    const size_t n = a.size;
    const Vec zero = hn::Zero(floats);
    Vec largest = hn::Set(floats, 1e-37f), poison = zero;
    for (size_t i = 0; i < n; ++i)
        for (size_t j = 0; j <= i; ++j) {
            const Vec size = hn::Add(hn::Abs(a.get(i, j).re), hn::Abs(a.get(i, j).im));
            largest = hn::Max(largest, size);
            poison = hn::MulAdd(size, zero, poison);
        }
    const Vec scale = hn::Add(hn::Div(hn::Set(floats, 1), largest), poison);
    for (size_t i = 0; i < n; ++i)
        for (size_t j = 0; j < n; ++j) {
            a.set(i, j, mul(a.get(i, j), scale));
            if (vectors)
                vectors->set(i, j, {hn::Add(hn::Set(floats, i == j), poison), zero});
        }
    // Pairs of equal p + q modulo n are disjoint, so their square roots overlap in the pipeline.
    const Vec negligible = hn::Set(floats, tolerance * tolerance);
    bool rotated = true;
    for (int sweep = 0; rotated && sweep < max_sweeps; ++sweep) {
        rotated = false;
        for (size_t sum = 0; sum < n; ++sum)
            for (size_t p = 0; p < n; ++p)
                if (const size_t q = p <= sum ? sum - p : n + sum - p; p < q)
                    rotated |= rotate(a, vectors, p, q, negligible);
    }
    for (size_t i = 0; i < n; ++i)
        a.set(i, i, {hn::Mul(a.get(i, i).re, largest), zero});
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
