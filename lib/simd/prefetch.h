#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// Brings samples into the cache a line at a time, so that a loop of arithmetic hides the wait.
class Prefetcher
{
  public:
    Prefetcher(const cf32* first, size_t count) : first_(first), count_(count) {}

    void step()
    {
        if (done_ < count_) {
            __builtin_prefetch(first_ + done_, 0, 2);
            done_ += 64 / sizeof(cf32);
        }
    }

  private:
    const cf32* first_;
    size_t count_, done_ = 0;
};

} // namespace gr::arraysync
