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
#include <cstdint>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Reads the complex numbers at fixed distances from any base, one for each lane.
class LaneGather
{
  public:
    /// `distances` count floats, so each is even.
    explicit LaneGather(const int32_t* distances) : indices_(hn::LoadU(Indices(), distances)) {}

    HWY_INLINE CVec operator()(const cf32* base) const
    {
        const float* parts = reinterpret_cast<const float*>(base);
        return {hn::GatherIndex(floats, parts, indices_),
                hn::GatherIndex(floats, parts + 1, indices_)};
    }

  private:
    using Indices = hn::RebindToSigned<Floats>;
    hn::Vec<Indices> indices_;
};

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
