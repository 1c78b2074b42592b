#include <gnuradio/arraysync/take_carriers.h>

#include <algorithm>
#include <cmath>
#include <cstring>

namespace gr::arraysync
{

bool take_carriers(const cf32* grid, size_t symbols, size_t fft_len, const int64_t* carriers,
                   size_t count, cf32* out)
{
    for (size_t s = 0; s < symbols; ++s)
        for (size_t i = 0; i < count; ++i)
            std::memcpy(out + s * count + i, grid + s * fft_len + carriers[i], sizeof(cf32));
    const float* values = reinterpret_cast<const float*>(out);
    int unusable = 0;
    for (size_t i = 0; i < 2 * symbols * count; ++i)
        unusable |= !std::isfinite(values[i]);
    if (unusable)
        std::fill_n(out, symbols * count, cf32());
    return !unusable;
}

} // namespace gr::arraysync
