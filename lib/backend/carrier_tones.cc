#include <gnuradio/arraysync/carrier_tones.h>

#include <gnuradio/arraysync/matrix_entries.h>
#include <gnuradio/arraysync/row_fft.h>

#include <algorithm>

namespace gr::arraysync
{

void measure_tones(const CarrierComb& comb, const cf32* values, size_t symbols, bool fourth_power,
                   size_t length, float* moments, float* periodograms)
{
    thread_local std::vector<cf32> tones;
    const size_t slots = comb.slots();
    tones.assign(slots * length, 0);
    for (size_t slot = 0; slot < slots; ++slot) {
        float second = 0, fourth = 0;
        for (size_t s = 0, end = comb.used[slot] ? symbols : 0; s < end; ++s) {
            const cf32 x = values[s * slots + slot], square = x * x;
            const float power = std::norm(x);
            second += power, fourth += power * power;
            tones[slot * length + s] =
                fourth_power ? square * (1 / std::max(power, 1e-30f)) * square : square;
        }
        moments[slot] = second / float(symbols), moments[slots + slot] = fourth / float(symbols);
    }
    transform_rows(tones.data(), slots, length, false, 1, tones.data());
    for (size_t user = 0; user < comb.users(); ++user)
        column_energy(tones.data() + comb.first_slot(user) * length,
                      comb.first_slot(user + 1) - comb.first_slot(user), length,
                      periodograms + user * length);
}

} // namespace gr::arraysync
