// The strongest direction of one small matrix in each vector lane. Include it after
// <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_LANE_SIGNATURES_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_LANE_SIGNATURES_H
#undef ARRAYSYNC_LANE_SIGNATURES_H
#else
#define ARRAYSYNC_LANE_SIGNATURES_H
#endif

#include "simd/lane_array.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// A matrix in each lane: entry (r, c) is at r·row_step + c·column_step.
struct LaneView {
    const CVec* data;
    size_t rows, columns, row_step, column_step;

    LaneView transposed() const { return {data, columns, rows, column_step, row_step}; }
};

/// Calls `use(i, j, Σ_c x[i, c]·conj(x[j, c]))` once for each j ≤ i.
template <typename Use>
HWY_INLINE void for_each_product(const LaneView x, Use use)
{
    for (size_t i = 0; i < x.rows; i += 2)
        for (size_t j = 0; j <= i; j += 2) {
            const auto row = [&](size_t r) {
                return x.data + std::min(r, x.rows - 1) * x.row_step;
            };
            const CVec *upper = row(i), *lower = row(i + 1), *left = row(j), *right = row(j + 1);
            CVec sums[4] = {zeros(), zeros(), zeros(), zeros()};
            for (size_t c = 0; c < x.columns * x.column_step; c += x.column_step) {
                sums[0] = conj_mul_add(left[c], upper[c], sums[0]);
                sums[1] = conj_mul_add(right[c], upper[c], sums[1]);
                sums[2] = conj_mul_add(left[c], lower[c], sums[2]);
                sums[3] = conj_mul_add(right[c], lower[c], sums[3]);
            }
            use(i, j, sums[0]);
            if (j < i)
                use(i, j + 1, sums[1]);
            if (i + 1 < x.rows)
                use(i + 1, j, sums[2]), use(i + 1, j + 1, sums[3]);
        }
}

/// Σ_i a[i]·b[i·step], or that with conj(a[i]).
template <bool Conjugate>
HWY_INLINE CVec lane_product(const CVec* a, const CVec* b, size_t step, size_t count)
{
    CVec by_real = zeros(), by_imag = zeros();
    for (size_t i = 0; i < count; ++i, b += step) {
        by_real = {hn::MulAdd(a[i].re, b->re, by_real.re), hn::MulAdd(a[i].re, b->im, by_real.im)};
        by_imag = {hn::NegMulAdd(a[i].im, b->im, by_imag.re),
                   hn::MulAdd(a[i].im, b->re, by_imag.im)};
    }
    return Conjugate ? sub(by_real, by_imag) : add(by_real, by_imag);
}

/// Eigenvalues of a Gram matrix.
struct Spectrum {
    Vec largest, rest, rest_squares;
};

/// The power method. Where it is slow the matrix is squared, once that has become the cheaper way.
class SignatureFinder
{
  public:
    /// Takes the Gram matrix of the rows of `x`.
    void set(const LaneView x) { form(d_gram, x); }

    /// (rows, rows)
    const CVec* gram() const { return &d_gram[0]; }

    /// The unit eigenvector (rows) of the largest eigenvalue, in the lanes where `wanted` is one.
    Spectrum find(Vec wanted, CVec* vector)
    {
        constexpr size_t most_squarings = 6;
        const size_t n = d_size;
        d_image.resize(n);
        start(vector);
        const CVec* matrix = gram();
        for (size_t squarings = 0; !iterate(matrix, wanted, vector) && squarings < most_squarings;
             ++squarings) {
            CVec* square = form(d_squares[squarings % 2], {matrix, n, n, n, 1});
            const Vec scale = reciprocal(trace(square));
            for (size_t i = 0; i < n * n; ++i)
                square[i] = mul(square[i], scale);
            matrix = square;
        }
        return spectrum(vector);
    }

    /// Gives unit norm to all but a vector of zeros.
    static void normalise(CVec* vector, size_t count)
    {
        Vec power = hn::Zero(floats);
        for (size_t i = 0; i < count; ++i)
            power = hn::Add(power, power_of(vector[i]));
        const Vec scale = reciprocal(hn::Sqrt(power), 1e-18f);
        for (size_t i = 0; i < count; ++i)
            vector[i] = mul(vector[i], scale);
    }

  private:
    CVec* form(LaneArray& memory, const LaneView x)
    {
        const size_t n = d_size = x.rows;
        CVec* matrix = memory.resize(n * n);
        for_each_product(x, [=](size_t i, size_t j, CVec sum) HWY_ATTR {
            matrix[j * n + i] = conjugate(sum);
            matrix[i * n + j] = sum;
        });
        return matrix;
    }

    Vec trace(const CVec* matrix) const
    {
        Vec sum = hn::Zero(floats);
        for (size_t i = 0; i < d_size; ++i)
            sum = hn::Add(sum, matrix[i * (d_size + 1)].re);
        return sum;
    }

    /// The column with the largest diagonal entry.
    void start(CVec* vector) const
    {
        const size_t n = d_size;
        Vec largest = hn::Zero(floats);
        for (size_t i = 0; i < n; ++i)
            vector[i] = zeros();
        for (size_t j = 0; j < n; ++j) {
            const CVec* row = gram() + j * n;
            const auto larger = hn::Gt(row[j].re, largest);
            largest = hn::Max(largest, row[j].re);
            for (size_t i = 0; i < n; ++i)
                vector[i] = {hn::IfThenElse(larger, row[i].re, vector[i].re),
                             hn::IfThenElse(larger, hn::Neg(row[i].im), vector[i].im)};
        }
        normalise(vector, n);
    }

    /// Steps for as long as a squaring would take, while they promise to settle sooner than that.
    bool iterate(const CVec* matrix, Vec wanted, CVec* vector) const
    {
        constexpr float settled = 1e-8f; // the square of the last move
        const size_t n = d_size;
        CVec* image = &d_image[0];
        for (size_t step = 0; step < std::max<size_t>(n / 2, 2); ++step) {
            for (size_t i = 0; i < n; ++i)
                image[i] = lane_product<false>(matrix + i * n, vector, 1, n);
            normalise(image, n);
            Vec move = hn::Zero(floats);
            for (size_t i = 0; i < n; ++i) {
                move = hn::Add(move, power_of(sub(image[i], vector[i])));
                vector[i] = image[i];
            }
            if (hn::AllFalse(floats, hn::Gt(hn::Mul(move, wanted), hn::Set(floats, settled))))
                return true;
        }
        return false;
    }

    /// The rest comes from the deflated matrix, since sums of all eigenvalues would drown it.
    Spectrum spectrum(const CVec* vector) const
    {
        const size_t n = d_size;
        const Vec zero = hn::Zero(floats);
        Vec largest = zero, diagonal = zero, beside = zero;
        for (size_t i = 0; i < n; ++i)
            largest = real_product_add(vector[i], lane_product<false>(gram() + i * n, vector, 1, n),
                                       largest);
        for (size_t i = 0; i < n; ++i) {
            const CVec scaled = mul(vector[i], hn::Neg(largest));
            for (size_t j = 0; j < i; ++j)
                beside =
                    hn::Add(beside, power_of(conj_mul_add(vector[j], scaled, gram()[i * n + j])));
            const Vec own = real_product_add(vector[i], scaled, gram()[i * n + i].re);
            diagonal = hn::MulAdd(own, own, diagonal);
        }
        return {largest, hn::Sub(trace(gram()), largest),
                hn::Add(diagonal, hn::Add(beside, beside))};
    }

    size_t d_size = 0;
    LaneArray d_gram, d_squares[2], d_image;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
