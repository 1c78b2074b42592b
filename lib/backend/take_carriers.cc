#include <gnuradio/arraysync/take_carriers.h>

#include <gnuradio/arraysync/matrix_entries.h>

#include <algorithm>
#include <cmath>

namespace gr::arraysync
{

bool take_carriers(const cf32* grid, size_t symbols, size_t fft_len, const int64_t* carriers,
                   size_t count, cf32* out)
{
    cf32* const end = out + symbols * count;
    for (cf32* row = out; row < end; row += count, grid += fft_len)
        std::transform(carriers, carriers + count, row, [grid](int64_t c) { return grid[c]; });
    // The energy is quick to test, but may also overflow.
    float energy;
    row_energy(out, 1, symbols * count, &energy);
    const auto finite = [](cf32 x) { return std::isfinite(x.real()) && std::isfinite(x.imag()); };
    if (std::isfinite(energy) || std::all_of(out, end, finite))
        return true;
    std::fill(out, end, cf32());
    return false;
}

} // namespace gr::arraysync
