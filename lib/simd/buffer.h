// Padded buffers and partial vectors. Include it after <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_BUFFER_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_BUFFER_H
#undef ARRAYSYNC_BUFFER_H
#else
#define ARRAYSYNC_BUFFER_H
#endif

#include "simd/aligned_vector.h"
#include "simd/simd.h"

#include <cstdint>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Complex numbers with room behind them, so that whole vectors may be read and written at the
/// end. The memory only ever grows.
class Buffer
{
  public:
    cf32* resize(size_t count)
    {
        if (d_memory.size() < count + 2 * lanes)
            d_memory.resize(count + 2 * lanes);
        d_size = count;
        return data();
    }

    cf32* assign(const Buffer& other)
    {
        std::copy_n(other.data(), other.size(), resize(other.size()));
        return data();
    }

    cf32* data() { return d_memory.data(); }
    const cf32* data() const { return d_memory.data(); }
    size_t size() const { return d_size; }

  private:
    AlignedVector<cf32> d_memory;
    size_t d_size = 0;
};

/// Aligned room for `count` vectors in `memory`, which only ever grows.
HWY_INLINE CVec* vectors_in(std::vector<float>& memory, size_t count)
{
    memory.resize(std::max(memory.size(), 2 * lanes * (count + 1)));
    const auto address = reinterpret_cast<std::uintptr_t>(memory.data());
    return reinterpret_cast<CVec*>(address + sizeof(CVec) - address % sizeof(CVec));
}

/// Stores the first `count` lanes, and touches no memory beyond them.
HWY_INLINE void store_first(Vec v, size_t count, float* to)
{
    if (count >= lanes)
        return hn::StoreU(v, floats, to);
#if HWY_MEM_OPS_MIGHT_FAULT
    float values[lanes];
    hn::StoreU(v, floats, values);
    std::copy_n(values, count, to);
#else
    hn::BlendedStore(v, hn::FirstN(floats, count), floats, to);
#endif
}

/// Loads the first `count` lanes, and touches no memory beyond them. The others are zero.
HWY_INLINE Vec load_first(const float* from, size_t count)
{
    if (count >= lanes)
        return hn::LoadU(floats, from);
#if HWY_MEM_OPS_MIGHT_FAULT
    float values[lanes] = {};
    std::copy_n(from, count, values);
    return hn::LoadU(floats, values);
#else
    return hn::MaskedLoad(hn::FirstN(floats, count), floats, from);
#endif
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
