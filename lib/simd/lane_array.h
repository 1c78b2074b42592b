// Scratch arrays of vectors. Include it after <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_LANE_ARRAY_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_LANE_ARRAY_H
#undef ARRAYSYNC_LANE_ARRAY_H
#else
#define ARRAYSYNC_LANE_ARRAY_H
#endif

#include "simd/lane_beams.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Vectors whose numbers can also be reached one by one. The memory only ever grows.
class LaneArray
{
  public:
    CVec* resize(size_t vectors) { return d_vectors = vectors_in(d_memory, vectors); }

    CVec* clear(size_t vectors)
    {
        std::fill_n(parts(resize(vectors)), vectors * cvec_step, 0.f);
        return d_vectors;
    }

    HWY_INLINE CVec& operator[](size_t vector) const { return d_vectors[vector]; }
    HWY_INLINE cf32 get(size_t i) const { return {at(i)[0], at(i)[lanes]}; }
    HWY_INLINE void set(size_t i, cf32 value)
    {
        at(i)[0] = value.real(), at(i)[lanes] = value.imag();
    }

  private:
    HWY_INLINE float* at(size_t i) const { return parts(d_vectors + i / lanes) + i % lanes; }

    std::vector<float> d_memory;
    CVec* d_vectors = nullptr;
};

/// Real numbers, with zeros behind them up to a whole vector.
class RealArray
{
  public:
    float* clear(size_t count)
    {
        d_values.assign(vectors_for(count) * lanes, 0);
        return d_values.data();
    }

    HWY_INLINE float& operator[](size_t i) { return d_values[i]; }
    HWY_INLINE const float& operator[](size_t i) const { return d_values[i]; }
    HWY_INLINE Vec vector(size_t v) const { return hn::Load(floats, &d_values[v * lanes]); }
    HWY_INLINE void set_vector(size_t v, Vec to) { hn::Store(to, floats, &d_values[v * lanes]); }

  private:
    AlignedVector<float> d_values;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
