#include <gnuradio/arraysync/carrier_layout.h>

#include <gnuradio/arraysync/common_phase.h>
#include <gnuradio/arraysync/matrix_entries.h>

#include <algorithm>

namespace gr::arraysync
{

void gather_bodies(const cf32* samples, size_t symbols, size_t step, size_t length, size_t antennas,
                   cf32* bodies, float* energies)
{
    thread_local std::vector<cf32> copy;
    thread_local std::vector<float> columns;
    copy.resize(length * symbols * antennas), columns.resize(symbols * antennas);
    cf32* to = copy.data();
    for (size_t n = 0; n < length; ++n)
        for (size_t s = 0; s < symbols; ++s)
            for (size_t m = 0; m < antennas; ++m)
                *to++ = samples[(s * step + n) * antennas + m];
    std::copy(copy.begin(), copy.end(), bodies);
    column_energy(bodies, length, columns.size(), columns.data());
    std::fill_n(energies, antennas, 0.f);
    for (size_t i = 0; i < columns.size(); ++i)
        energies[i % antennas] += columns[i];
}

void place_carriers(const CarrierComb& comb, const cf32* values, size_t symbols,
                    const cf32* factors, const cf32* turns, cf32* grid)
{
    const size_t length = comb.fft_len;
    std::vector<cf32> bins(length);
    for (size_t s = 0; s < symbols; ++s) {
        for (const size_t subchannel : comb.subchannels)
            for (size_t bin = subchannel; bin < length; bin += comb.period)
                bins[bin] = *values++;
        for (size_t user = 0; user < comb.users(); ++user) {
            cf32* const row = grid + (user * symbols + s) * length;
            scale_entries(factors + user * length, length, turns[user * symbols + s], row);
            multiply(row, bins.data(), length, row);
        }
    }
}

} // namespace gr::arraysync
