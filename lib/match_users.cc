#include <gnuradio/arraysync/match_users.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "match_users.cc"
#include <hwy/foreach_target.h>

#include "lane_fft.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Columns `first` onwards of a (rows, columns) matrix, one to a lane, padded with zeros.
void load_columns(const cf32* matrix, size_t rows, size_t columns, size_t first, CVec* out)
{
    const auto wanted = hn::FirstN(floats, columns - first);
    for (size_t row = 0; row < rows; ++row) {
        const size_t index = row * columns + first;
        const CVec v = load(matrix + index, rows * columns - index);
        out[row] = {hn::IfThenElseZero(wanted, v.re), hn::IfThenElseZero(wanted, v.im)};
    }
}

// Antennas lie along the lanes.
void match(UplinkShape shape, const cf32* bodies, size_t stride, const cf32* weights,
           const double* cfo, cf32* out)
{
    const size_t users = shape.users, n = shape.fft_len, antennas = shape.antennas;
    const size_t chunks = (antennas + lanes - 1) / lanes;
    thread_local std::vector<float> memory;
    CVec* const samples = vectors_in(memory, (3 + users + users * chunks) * n);
    CVec *const work = samples + n, *const spare = work + n, *const sums = spare + n;
    CVec* const combiners = sums + users * n;
    const LaneFft fft(n);
    std::vector<cf32> turns(users * n);
    for (size_t k = 0; k < users; ++k) {
        fill_phasors(-cfo[k] / double(n), 1 / std::sqrt(double(n)), n, &turns[k * n]);
        for (size_t chunk = 0; chunk < chunks; ++chunk)
            load_columns(weights + k * n * antennas, n, antennas, chunk * lanes,
                         combiners + (chunk * users + k) * n);
    }
    for (size_t s = 0; s < shape.symbols; ++s)
        for (size_t chunk = 0; chunk < chunks; ++chunk) {
            load_columns(bodies + s * stride, n, antennas, chunk * lanes, samples);
            for (size_t k = 0; k < users; ++k) {
                for (size_t i = 0; i < n; ++i)
                    work[i] = mul(samples[i], splat(turns[k * n + i]));
                const CVec* spectrum = fft(work, spare);
                const CVec* combiner = combiners + (chunk * users + k) * n;
                CVec* sum = sums + k * n;
                cf32* result = out + (k * shape.symbols + s) * n;
                for (size_t c = 0; c < n; ++c) {
                    const CVec v = conj_mul_add(combiner[c], spectrum[c], chunk ? sum[c] : zeros());
                    if (chunk + 1 < chunks)
                        sum[c] = v;
                    else
                        result[c] = total(v);
                }
            }
        }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(match);

void match_users(UplinkShape shape, const cf32* bodies, size_t stride, const cf32* weights,
                 const double* cfo, cf32* out)
{
    HWY_DYNAMIC_DISPATCH(match)(shape, bodies, stride, weights, cfo, out);
}

} // namespace gr::arraysync
#endif
