// The spectra that the training search tests. Include it after <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_WINDOW_SPECTRA_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_WINDOW_SPECTRA_H
#undef ARRAYSYNC_WINDOW_SPECTRA_H
#else
#define ARRAYSYNC_WINDOW_SPECTRA_H
#endif

#include <gnuradio/arraysync/training_search.h>

#include "simd/lane_fft.h"
#include "simd/lane_windows.h"
#include "simd/phasor.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Good to four digits.
HWY_INLINE Vec inverse_root(Vec power)
{
    const Vec x = hn::Max(power, hn::Set(floats, 1e-15f)), y = hn::ApproximateReciprocalSqrt(x);
    if (HWY_TARGET == HWY_AVX3)
        return y;
    const Vec half = hn::Mul(y, hn::Set(floats, 0.5f));
    return hn::Mul(half, hn::NegMulAdd(hn::Mul(x, y), y, hn::Set(floats, 3)));
}

/// Brings samples into the cache at an even pace, so that arithmetic hides the wait.
struct Fetcher {
    const char* next;
    size_t pace;

    HWY_INLINE void step()
    {
        __builtin_prefetch(next, 0, 2);
        next += pace;
    }
};

/// What one pattern gives for the windows in the lanes.
struct Correlation {
    CVec sums[search_lags];
    Vec power;    ///< of the terms of all sums
    Vec skewness; ///< as a share of what it is on one antenna: 1/√M for M independent ones
};

/// The spectra of a group of antennas. Each lane holds a window, so that one antenna fills the
/// vectors as well as many do.
///
/// Carriers a stride apart are the teeth of a comb. They lie side by side, and the first
/// `search_lags` are repeated after the last.
class WindowSpectra
{
  public:
    const size_t length, combs, teeth, comb_pitch, antenna_pitch;
    /// The user of the spectra should step it once for each bin.
    Fetcher ahead{};

    WindowSpectra(size_t window_length, size_t stride)
        : length(window_length), combs(stride), teeth(length / stride),
          comb_pitch(teeth + search_lags), antenna_pitch(stride * comb_pitch | 1),
          fft_(LaneFft::kept(length))
    {
        thread_local std::vector<float> memory;
        thread_local std::vector<uint32_t> places;
        bins_ = vectors_in(memory, search_group * antenna_pitch + 3 * length + 1);
        phasors_ = bins_ + search_group * antenna_pitch;
        work_ = phasors_ + length;
        places.resize(length);
        for (size_t comb = 0; comb < combs; ++comb)
            for (size_t tooth = 0; tooth < teeth; ++tooth)
                places[comb + tooth * stride] = uint32_t(comb * comb_pitch + tooth);
        places_ = places.data();
    }

    size_t antennas() const { return count_; }
    const CVec* bins() const { return bins_; }
    hn::Mask<Floats> usable(size_t antenna) const
    {
        return hn::Gt(gains_[antenna], hn::Zero(floats));
    }

    /// Opens a window at each of `starts`, on a stream of `width` antennas. The windows after these
    /// will need the `coming` snapshots from `next` on.
    void open(const cf32* const* starts, size_t width, const float* cycles, const cf32* next,
              size_t coming)
    {
        std::copy_n(starts, lanes, starts_);
        width_ = width;
        ahead = {reinterpret_cast<const char*>(next),
                 coming * sizeof(cf32) / (length + length / 4)};
        if (!std::equal(cycles, cycles + lanes, cycles_)) {
            std::copy_n(cycles, lanes, cycles_);
            turned_ = std::any_of(cycles, cycles + lanes, [](float turn) { return turn != 0; });
            fill_lane_phasors(cycles, length, phasors_);
        }
    }

    /// Transforms the group of antennas from `first` on.
    void measure(size_t first)
    {
        count_ = std::min(search_group, width_ - first);
        gather(first);
        for (size_t m = 0; m < count_; ++m)
            turned_ ? measure_antenna<true>(m) : measure_antenna<false>(m);
    }

    /// Brings the antennas to one level, and then each carrier to unit power.
    void whiten() { scale<true>(nullptr); }

    /// Brings the antennas to one level, and adds each carrier's power to `powers`.
    void level(Vec* powers) { scale<false>(powers); }

    template <typename Source, typename Sink>
    HWY_INLINE void transform(Source source, Sink sink)
    {
        fft_.stream(source, work_, work_ + length + 1, sink);
    }

  private:
    HWY_NOINLINE void gather(size_t first)
    {
        // A small array's window is one run of samples. Otherwise each snapshot's group is one.
        const size_t count = count_, pitch = antenna_pitch, width = width_;
        const size_t run = count == width ? length * width : count;
        CVec *const bins = bins_, *const end = bins + length, *to = bins;
        size_t left = count;
        while (to < end)
            for_each_column(starts_, (to - bins) * width + first, run, [&](CVec column) {
                *to = column;
                to += pitch;
                if (--left == 0)
                    left = count, to -= count * pitch - 1;
            });
    }

    template <bool Turned>
    HWY_NOINLINE void measure_antenna(size_t antenna)
    {
        CVec* const row = bins_ + antenna * antenna_pitch;
        CVec mean = length % 2 ? row[length - 1] : zeros(), odd = zeros();
        for (size_t n = 1; n < length; n += 2)
            mean = add(mean, row[n - 1]), odd = add(odd, row[n]);
        mean = mul(add(mean, odd), hn::Set(floats, 1.f / float(length)));
        Vec size = hn::Zero(floats);
        transform(
            [&size, row, mean, phasors = phasors_](size_t n) {
                CVec value = sub(row[n], mean);
                if (Turned)
                    value = mul(value, held(phasors[n]));
                size = hn::Add(size, size_of(value));
                return value;
            },
            [row, places = places_](size_t k, CVec bin) { row[places[k]] = bin; });
        if (!Turned) // All that is left there is rounding, which whitening would raise.
            row[0] = zeros();
        const auto usable =
            hn::And(hn::Gt(size, hn::Set(floats, 1e-36f)), hn::Lt(size, hn::Set(floats, 1e38f)));
        gains_[antenna] = hn::IfThenElseZero(usable, hn::Div(hn::Set(floats, 1), size));
        for (size_t k = 0; !hn::AllTrue(floats, usable) && k < antenna_pitch; ++k)
            row[k] = keep_if(usable, row[k]);
    }

    template <bool White>
    HWY_NOINLINE void scale([[maybe_unused]] Vec* powers)
    {
        // The last step may run on into the comb's repeated start.
        constexpr size_t step = lanes >= 16 ? 8 : 4;
        const size_t pitch = antenna_pitch, count = count_;
        Fetcher fetcher = ahead;
        for (size_t comb = 0; comb < combs * comb_pitch; comb += comb_pitch) {
            for (size_t first = comb, end = comb + teeth; first < end; first += step) {
                Vec sums[step];
                for (size_t i = 0; i < step; ++i)
                    sums[i] = White ? hn::Zero(floats) : powers[first + i];
                CVec* bins = bins_ + first;
                for (size_t m = 0; m < count; ++m, bins += pitch) {
                    const Vec gain = gains_[m];
                    for (size_t i = 0; i < step; ++i) {
                        const CVec value = mul(bins[i], gain);
                        sums[i] = power_add(value, sums[i]);
                        if (!White)
                            bins[i] = value;
                        if (i % 4 == 0)
                            fetcher.step();
                    }
                }
                for (size_t i = 0; i < step; ++i)
                    if constexpr (White)
                        sums[i] = inverse_root(sums[i]);
                    else
                        powers[first + i] = sums[i];
                bins = bins_ + first;
                for (size_t m = 0; White && m < count; ++m, bins += pitch) {
                    const Vec gain = gains_[m];
                    for (size_t i = 0; i < step; ++i)
                        bins[i] = mul(mul(bins[i], gain), sums[i]);
                }
            }
            for (CVec* row = bins_ + comb; row < bins_ + count * pitch; row += pitch)
                for (size_t l = 0; l < search_lags; ++l)
                    row[teeth + l] = held(row[l]);
        }
        ahead = fetcher;
    }

    const LaneFft& fft_;
    const cf32* starts_[lanes];
    size_t width_ = 0, count_ = 0;
    bool turned_ = false;
    float cycles_[lanes] = {NAN}; // those of the phasors
    Vec gains_[search_group];
    const uint32_t* places_; // of each carrier among an antenna's bins
    CVec *bins_, *phasors_, *work_;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
