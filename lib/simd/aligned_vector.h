#pragma once

#include <new>
#include <vector>

namespace gr::arraysync
{

template <typename T>
struct CacheLineAllocator {
    using value_type = T;
    static constexpr std::align_val_t alignment{64};

    CacheLineAllocator() = default;
    template <typename Other>
    CacheLineAllocator(const CacheLineAllocator<Other>&)
    {
    }

    T* allocate(std::size_t count)
    {
        return static_cast<T*>(::operator new(count * sizeof(T), alignment));
    }
    void deallocate(T* memory, std::size_t) { ::operator delete(memory, alignment); }
    bool operator==(const CacheLineAllocator&) const { return true; }
    bool operator!=(const CacheLineAllocator&) const { return false; }
};

/// Begins on a cache line. A wide load that straddles two lines costs twice as much.
template <typename T>
using AlignedVector = std::vector<T, CacheLineAllocator<T>>;

} // namespace gr::arraysync
