#include <gnuradio/arraysync/decided_gains.h>

#include <algorithm>
#include <vector>

namespace gr::arraysync
{
namespace
{

/// Column `c` of (count, carriers) over `divisor`, or zeros if that is zero.
void divide_column(const cf32* in, size_t count, size_t carriers, size_t c, cf32 divisor, cf32* out)
{
    const cf32 factor = std::conj(divisor) / std::max(std::norm(divisor), 1e-30f);
    for (size_t at = c; at < count * carriers; at += carriers)
        out[at] = in[at] * factor;
}

} // namespace

void equalise_by_decisions(const PhaseTrackerSetup& setup, const cf32* values, size_t count,
                           const cf32* gains, const float* noise, size_t training,
                           double rate_variance, cf32* symbols)
{
    const size_t carriers = setup.carriers;
    std::vector<cf32> refined(gains, gains + carriers), decisions(count * carriers);
    std::vector<float> snr(carriers);
    std::vector<double> phases(count), delays(count);
    for (const bool last : {false, true}) {
        for (size_t c = 0; c < carriers; ++c) {
            divide_column(values, count, carriers, c, refined[c], symbols);
            snr[c] = std::norm(refined[c]) / std::max(noise[c], 1e-30f);
        }
        track_phase(setup, symbols, count, snr.data(), rate_variance, decisions.data(),
                    phases.data(), delays.data());
        for (size_t c = 0; c < carriers; ++c) {
            float power = float(training);
            cf32 match = power;
            for (size_t at = c; at < count * carriers; at += carriers) {
                match += std::conj(decisions[at]) * symbols[at];
                power += std::norm(decisions[at]);
            }
            const cf32 correction = match / std::max(power, 1e-30f);
            refined[c] *= correction;
            if (last)
                divide_column(symbols, count, carriers, c, correction, symbols);
        }
    }
}

} // namespace gr::arraysync
