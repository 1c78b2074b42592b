// Brings windows of a stream into vector lanes, one in each. Include it after
// <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_LANE_WINDOWS_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_LANE_WINDOWS_H
#undef ARRAYSYNC_LANE_WINDOWS_H
#else
#define ARRAYSYNC_LANE_WINDOWS_H
#endif

#include "simd.h"

#include <cmath>
#include <cstring>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Copies `from[i][offset]` for each lane i into `to`, as plain complex numbers that `staged`
/// reads. It beats gather instructions, as long as the reading comes well after the writing.
HWY_INLINE void stage(const cf32* const* from, size_t offset, CVec* to)
{
    auto* bytes = reinterpret_cast<unsigned char*>(to);
    for (size_t i = 0; i < lanes; ++i)
        std::memcpy(bytes + i * sizeof(cf32), from[i] + offset, sizeof(cf32));
}

HWY_INLINE CVec staged(const CVec* from)
{
    return load(reinterpret_cast<const cf32*>(from));
}

/// out[n] = exp(-j2π·cycles·n) in each lane.
inline void fill_lane_phasors(const float* cycles, size_t count, CVec* out)
{
    cf32 steps[lanes];
    for (size_t i = 0; i < lanes; ++i)
        steps[i] = i && cycles[i] == cycles[i - 1] ? steps[i - 1]
                                                   : std::polar(1.f, float(-2 * M_PI) * cycles[i]);
    const CVec step = load(steps);
    CVec phasor = splat(1);
    for (size_t n = 0; n < count; ++n, phasor = mul(phasor, step))
        out[n] = phasor;
}

/// |re| + |im|: a magnitude that neither overflows nor underflows.
HWY_INLINE Vec size_of(CVec v)
{
    return hn::Add(hn::Abs(v.re), hn::Abs(v.im));
}

HWY_INLINE CVec keep_if(hn::Mask<Floats> wanted, CVec v)
{
    return {hn::IfThenElseZero(wanted, v.re), hn::IfThenElseZero(wanted, v.im)};
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
