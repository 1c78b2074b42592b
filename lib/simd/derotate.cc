#include <gnuradio/arraysync/derotate.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "simd/derotate.cc"
#include <hwy/foreach_target.h>

#include "simd/phasor.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

// Rounding builds up in a running phasor, so it is computed afresh after this many steps.
constexpr size_t steps_between_restarts = 64;

/// Few columns without gaps: each vector holds several rows.
void derotate_packed(const cf32* in, size_t samples, size_t columns, const double* cycles,
                     double first, cf32* out)
{
    const size_t rows = lanes / columns, count = samples * columns;
    double offset[lanes], row[lanes];
    for (size_t lane = 0; lane < lanes; ++lane) {
        offset[lane] = -cycles[lane % columns];
        row[lane] = double(lane / columns);
    }
    const CVec step = phasor_by_lane([&](size_t lane) { return offset[lane] * double(rows); });
    CVec turn = zeros();
    for (size_t i = 0; i * lanes < count; ++i) {
        if (i % steps_between_restarts == 0) {
            const double time = first + double(i * rows);
            turn = phasor_by_lane([&](size_t lane) { return offset[lane] * (time + row[lane]); });
        }
        const size_t at = i * lanes;
        store(mul(load(in + at, count - at), turn), out + at, count - at);
        turn = mul(turn, step);
    }
}

} // namespace

void derotate_block(const cf32* in, size_t in_stride, size_t samples, size_t columns,
                    const double* cycles, double first, cf32* out)
{
    if (in_stride == columns && lanes % columns == 0)
        return derotate_packed(in, samples, columns, cycles, first, out);
    for (size_t c = 0; c < columns; c += lanes) {
        // Out of place, the last vector may overlap the one before, which spares a partial one.
        const size_t at = in != out && columns >= lanes ? std::min(c, columns - lanes) : c;
        const size_t left = columns - at;
        const auto offset = [&](size_t lane) { return -cycles[at + std::min(lane, left - 1)]; };
        const CVec step = phasor_by_lane(offset);
        CVec turn = zeros();
        for (size_t n = 0; n < samples; ++n) {
            if (n % steps_between_restarts == 0)
                turn =
                    phasor_by_lane([&](size_t lane) { return offset(lane) * (first + double(n)); });
            store(mul(load(in + n * in_stride + at, left), turn), out + n * columns + at, left);
            turn = mul(turn, step);
        }
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(derotate_block);

void derotate(const cf32* in, size_t in_stride, size_t samples, size_t columns,
              const double* cycles, double first, cf32* out)
{
    HWY_DYNAMIC_DISPATCH(derotate_block)(in, in_stride, samples, columns, cycles, first, out);
}

} // namespace gr::arraysync
#endif
