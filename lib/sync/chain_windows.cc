#include <gnuradio/arraysync/chain_windows.h>
#include <gnuradio/arraysync/common_phase.h>
#include <gnuradio/arraysync/noise_weights.h>
#include <gnuradio/arraysync/row_fft.h>

#include <cmath>
#include <numeric>

namespace gr::arraysync
{

// A wide load that straddles two lines costs twice as much.
constexpr size_t cache_line = 64;

ChainWindows::ChainWindows(size_t chains, size_t symbols, size_t fft_len)
{
    reshape(chains, symbols, fft_len);
}

void ChainWindows::reshape(size_t chains, size_t symbols, size_t fft_len)
{
    chains_ = chains, symbols_ = symbols, fft_len_ = fft_len, samples_ = symbols * fft_len;
    unitary_ = 1 / std::sqrt(float(fft_len));
    memory_.resize(std::max(memory_.size(), 2 * chains * samples_ + cache_line / sizeof(cf32)));
}

cf32* ChainWindows::windows()
{
    const size_t beyond = reinterpret_cast<std::uintptr_t>(memory_.data()) % cache_line;
    return memory_.data() + (cache_line - beyond) / sizeof(cf32);
}

cf32* ChainWindows::model()
{
    return windows() + chains_ * samples_;
}

void ChainWindows::load(const cf32* signal, const double* phase, const cf32* whitener)
{
    unwind_and_mix(signal, phase, whitener, chains_, samples_, windows());
}

void ChainWindows::transform(cf32* rows, bool inverse, float scale) const
{
    transform_rows(rows, chains_ * symbols_, fft_len_, inverse, scale, rows);
}

void ChainWindows::match_symbols(const cf32* sent, cf32* matched)
{
    transform(windows(), false, unitary_);
    for (size_t m = 0; m < chains_; ++m)
        conjugate_sum(sent, &windows()[m * samples_], fft_len_, symbols_, fft_len_,
                      matched + m * fft_len_);
}

void ChainWindows::combine_chains(const cf32* weights, cf32* combined)
{
    transform(windows(), false, unitary_);
    for (size_t first = 0; first < samples_; first += fft_len_)
        conjugate_sum(weights, &windows()[first], samples_, chains_, fft_len_, combined + first);
}

void ChainWindows::measure_phase(const cf32* channel, const cf32* sent, cf32* correlation,
                                 float* information)
{
    for (size_t m = 0; m < chains_; ++m)
        for (size_t first = 0; first < samples_; first += fft_len_)
            multiply(channel + m * fft_len_, sent + first, fft_len_,
                     &model()[m * samples_ + first]);
    transform(model(), true, unitary_);
    correlate_chains(windows(), model(), chains_, samples_, correlation, information);
}

void ChainWindows::measure_phase_and_noise(const cf32* channel, const cf32* sent, double freedom,
                                           cf32* correlation, float* information, cf32* whitener)
{
    measure_phase(channel, sent, correlation, information);
    small_.resize(2 * chains_ * chains_);
    cf32 *residual = small_.data(), *removed = residual + chains_ * chains_;
    phase_blind_scatter(windows(), model(), correlation, information, chains_, samples_, residual,
                        removed);
    const double signal =
        std::reduce(information, information + samples_) / (2 * chains_ * samples_);
    const float scale =
        1 / noise_whitener(residual, removed, chains_, samples_, freedom, signal, whitener);
    for (size_t n = 0; n < samples_; ++n) {
        correlation[n] *= scale;
        information[n] *= scale;
    }
}

void ChainWindows::steered_levels(const cf32* conjugate_sent, const int32_t* delays,
                                  size_t delay_count, const cf32* steering, size_t points,
                                  float* levels)
{
    transform(windows(), false, unitary_);
    for (size_t first = 0; first < chains_ * samples_; first += samples_)
        multiply(&windows()[first], conjugate_sent, samples_, &windows()[first]);
    transform(windows(), true, unitary_);
    small_.resize(chains_ * symbols_ * delay_count);
    for (size_t row = 0; row < chains_ * symbols_; ++row)
        for (size_t d = 0; d < delay_count; ++d)
            small_[row * delay_count + d] = windows()[row * fft_len_ + delays[d]];
    for (size_t p = 0; p < points; ++p)
        steered_power(small_.data(), steering + p * symbols_, chains_, symbols_, delay_count,
                      levels + p * delay_count);
}

} // namespace gr::arraysync
