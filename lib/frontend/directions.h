// A few streams with time along the lanes, and their correlations. Include it after
// <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_DIRECTIONS_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_DIRECTIONS_H
#undef ARRAYSYNC_DIRECTIONS_H
#else
#define ARRAYSYNC_DIRECTIONS_H
#endif

#include <gnuradio/arraysync/prefix_search.h>

#include "simd/lane_windows.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

constexpr size_t most = prefix_group; // directions

/// Each direction's samples along the lanes. A vector may be read from any sample on.
struct Directions {
    float* data;
    size_t rank, pitch;

    float* row(size_t r, size_t part) const { return data + (3 * r + part) * pitch; }

    CVec at(size_t r, size_t n) const
    {
        return {hn::LoadU(floats, row(r, 0) + n), hn::LoadU(floats, row(r, 1) + n)};
    }

    Vec power(size_t r, size_t n) const { return hn::LoadU(floats, row(r, 2) + n); }

    void set(size_t r, size_t n, CVec value) const
    {
        hn::Store(value.re, floats, row(r, 0) + n);
        hn::Store(value.im, floats, row(r, 1) + n);
    }
};

// Outputs that are made together, as the registers allow.
constexpr size_t block = 4;

/// `runs` stretches of `count` samples, `period` apart.
struct Stretches {
    size_t first, count, runs = 1, period = 0;
};

/// Calls `add(n, wanted)` for vectors from sample n on, with the lanes that are in the stretches.
template <typename Add>
HWY_INLINE void for_each_vector(const Stretches& stretches, Add add)
{
    for (size_t run = 0, first = stretches.first; run < stretches.runs;
         ++run, first += stretches.period)
        for (size_t n = 0; n < stretches.count; n += lanes)
            add(first + n, hn::FirstN(floats, std::min(stretches.count - n, lanes)));
}

/// out[i, j] = Σ conj(x[i, n])·x[j, n + lag]
HWY_NOINLINE void correlate(Directions x, Stretches where, size_t lag, cf32* out)
{
    for (size_t i = 0; i < x.rank; ++i)
        for (size_t j = 0; j < x.rank; j += block) {
            CVec sums[block] = {zeros(), zeros(), zeros(), zeros()};
            for_each_vector(where, [&](size_t n, auto wanted) {
                const CVec own = keep_if(wanted, x.at(i, n));
                for (size_t b = 0; b < block; ++b)
                    sums[b] = conj_mul_add(own, held(x.at(std::min(j + b, x.rank - 1), n + lag)),
                                           sums[b]);
            });
#pragma GCC unroll 4
            for (size_t b = 0; b < block; ++b)
                if (j + b < x.rank)
                    out[i * x.rank + j + b] = total(sums[b]);
        }
}

/// out[i, j] = Σ |x[i, n]|²·|x[j, n + lag]|²
HWY_NOINLINE void correlate_powers(Directions x, Stretches where, size_t lag, float* out)
{
    for (size_t i = 0; i < x.rank; ++i)
        for (size_t j = 0; j < x.rank; j += block) {
            Vec sums[block] = {hn::Zero(floats), hn::Zero(floats), hn::Zero(floats),
                               hn::Zero(floats)};
            for_each_vector(where, [&](size_t n, auto wanted) {
                const Vec own = hn::IfThenElseZero(wanted, x.power(i, n));
                for (size_t b = 0; b < block; ++b)
                    sums[b] =
                        hn::MulAdd(own, x.power(std::min(j + b, x.rank - 1), n + lag), sums[b]);
            });
#pragma GCC unroll 4
            for (size_t b = 0; b < block; ++b)
                if (j + b < x.rank)
                    out[i * x.rank + j + b] = total(sums[b]);
        }
}

/// out = x[:, n]·matrix, for the first `columns` of a matrix with `most`, rounded up to a block.
HWY_INLINE void mix(const Directions& x, size_t n, const cf32* matrix, size_t columns, CVec* out)
{
    for (size_t j = 0; j < columns; j += block) {
        CVec sums[block] = {zeros(), zeros(), zeros(), zeros()};
        for (size_t i = 0; i < x.rank; ++i) {
            const CVec value = held(x.at(i, n));
            for (size_t b = 0; b < block; ++b)
                sums[b] = mul_add(value, splat(matrix[i * most + j + b]), sums[b]);
        }
        for (size_t b = 0; b < block; ++b)
            out[j + b] = sums[b];
    }
}

} // namespace
} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
