#include <gnuradio/arraysync/match_taps.h>

#include <gnuradio/arraysync/matrix_product.h>
#include <gnuradio/arraysync/row_fft.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "backend/match_taps.cc"
#include <hwy/foreach_target.h>

#include "simd/buffer.h"
#include "simd/lane_fft.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

static_assert(16 % lanes == 0);

void combine_taps(UplinkShape shape, size_t antennas, const cf32* bodies, size_t stride,
                  const cf32* weights, const double* cfo, cf32* out)
{
    const size_t n = shape.fft_len, taps = shape.taps, outputs = shape.users * taps;
    const size_t first_delay = size_t(shape.first_delay % int(n) + int(n)) % n;
    thread_local Buffer memory;
    cf32* const combined = memory.resize(n * (outputs + shape.users + 1) + taps);
    cf32* const turns = combined + n * outputs;
    cf32* const sums = turns + n * shape.users; // from taps - 1 samples before the symbol
    for (size_t k = 0; k < shape.users; ++k)
        fill_phasors(-cfo[k] / double(n), 1, n, turns + k * n);
    for (size_t s = 0; s < shape.symbols; ++s) {
        multiply_matrices(MatrixView{weights, outputs, antennas}.conjugated(),
                          MatrixView{bodies + s * stride, n, antennas}.transposed(), combined);
        for (size_t k = 0; k < shape.users; ++k) {
            cf32* const body = sums + taps - 1;
            std::fill_n(sums, n + taps, 0);
            for (size_t l = 0; l < taps; ++l)
                for (size_t i = 0; i < n; i += lanes) {
                    const CVec own = load(combined + (k * taps + l) * n + i);
                    store(mul_add(own, load(turns + k * n + i), load(body - l + i)), body - l + i);
                }
            for (size_t i = 0; i + 1 < taps; ++i)
                sums[n + i] += sums[i];
            std::rotate_copy(body, body + first_delay, body + n, out + (k * shape.symbols + s) * n);
        }
    }
    transform_rows(out, shape.users * shape.symbols, n, false, 1 / std::sqrt(float(n)), out);
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(combine_taps);

bool suits_match_taps(UplinkShape shape, size_t antennas)
{
    const size_t n = shape.fft_len;
    return antennas >= 64 && shape.taps <= 16 && n % 16 == 0;
}

void match_taps(UplinkShape shape, size_t antennas, const cf32* bodies, size_t stride,
                const cf32* weights, const double* cfo, cf32* out)
{
    HWY_DYNAMIC_DISPATCH(combine_taps)(shape, antennas, bodies, stride, weights, cfo, out);
}

} // namespace gr::arraysync
#endif
