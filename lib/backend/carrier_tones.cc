#include <gnuradio/arraysync/carrier_tones.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "backend/carrier_tones.cc"
#include <hwy/foreach_target.h>

#include "simd/lane_array.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Each lane takes one of a user's carriers.
void sum_periodograms(const CarrierComb& comb, const cf32* values, size_t symbols,
                      bool fourth_power, size_t length, float* moments, float* periodograms)
{
    thread_local LaneArray memory;
    thread_local std::pair<size_t, LaneFft> kept{1, LaneFft(1)};
    if (kept.first != length)
        kept = {length, LaneFft(length)};
    CVec *tones = memory.resize(3 * length), *sums = tones + 2 * length;
    const size_t slots = comb.slots();
    const Vec mean = hn::Set(floats, 1 / float(symbols));
    for (size_t user = 0; user < comb.users(); ++user) {
        for (size_t k = 0; k < length; ++k)
            sums[k].re = hn::Zero(floats);
        const size_t end = comb.first_slot(user + 1);
        for (size_t first = comb.first_slot(user); first < end; first += lanes) {
            float flags[lanes] = {};
            std::copy_n(comb.used.begin() + first, std::min(lanes, end - first), flags);
            const auto used = hn::Gt(hn::LoadU(floats, flags), hn::Zero(floats));
            Vec second = hn::Zero(floats), fourth = second;
            for (size_t s = 0; s < symbols; ++s) {
                const CVec x =
                    keep_if(used, load(values + s * slots + first, (symbols - s) * slots - first));
                const CVec square = mul(x, x);
                const Vec power = power_of(x);
                second = hn::Add(second, power), fourth = hn::MulAdd(power, power, fourth);
                tones[s] = fourth_power ? mul(mul(square, reciprocal(power)), square) : square;
            }
            store_first(hn::Mul(second, mean), end - first, moments + first);
            store_first(hn::Mul(fourth, mean), end - first, moments + slots + first);
            for (size_t s = symbols; s < length; ++s)
                tones[s] = zeros();
            const CVec* spectrum = kept.second(tones, tones + length);
            for (size_t k = 0; k < length; ++k)
                sums[k].re = power_add(spectrum[k], sums[k].re);
        }
        for (size_t k = 0; k < length; ++k)
            periodograms[user * length + k] = total(sums[k].re);
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(sum_periodograms);

void measure_tones(const CarrierComb& comb, const cf32* values, size_t symbols, bool fourth_power,
                   size_t length, float* moments, float* periodograms)
{
    HWY_DYNAMIC_DISPATCH(sum_periodograms)
    (comb, values, symbols, fourth_power, length, moments, periodograms);
}

} // namespace gr::arraysync
#endif
