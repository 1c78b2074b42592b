// Undoes all users' offsets at once, by least squares on each antenna. Include it after
// <hwy/foreach_target.h>, as simd.h.
#if defined(ARRAYSYNC_CARRIER_SEPARATOR_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_CARRIER_SEPARATOR_H
#undef ARRAYSYNC_CARRIER_SEPARATOR_H
#else
#define ARRAYSYNC_CARRIER_SEPARATOR_H
#endif

#include "sync/tone_mixers.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Samples `teeth` apart differ, in each subchannel, only by a fixed phase. So a `Mixer` separates
/// the subchannels, and a short FFT of each gives its carriers.
///
/// A column is one symbol on one antenna. Transforms take a column in each lane, and their
/// results are transposed, so that what follows can take a slot in each lane.
class CarrierSeparator
{
  public:
    /// This thread's, set to one frame. Its arguments must outlast their use.
    static CarrierSeparator& of(const CarrierComb& comb, const OffsetBodies& bodies)
    {
        thread_local CarrierSeparator separator;
        separator.set(comb, bodies);
        return separator;
    }

    const ToneInverse& inverse() const { return d_inverse; }
    /// Vectors of slots.
    size_t groups() const { return d_groups; }
    /// The columns (symbols, antennas) of one vector of slots.
    CVec* carriers(size_t group) const { return &d_by_slot[group * d_strips * lanes]; }
    /// (slots): one over the noise gain.
    const RealArray& weights() const { return d_weights; }
    /// (slots): one where a carrier holds signal, else zero.
    const RealArray& active() const { return d_active; }

    /// Fills `carriers`, and returns the energy that no subchannel explains.
    double separate()
    {
        double leftover = 0;
        for (size_t strip = 0; strip < d_strips; ++strip) {
            CVec* samples = load_strip(strip);
            d_mixer->unmix(samples, by_column(strip));
            if (!d_inverse.complete()) {
                d_mixer->cancel(by_column(strip), samples);
                Vec energy = hn::Zero(floats);
                for (size_t n = 0; n < d_comb->fft_len; ++n)
                    energy = hn::Add(energy, power_of(samples[n]));
                leftover += total(energy);
            }
            finish_strip(strip);
        }
        return leftover;
    }

    /// Fills `carriers` with all their leaks: a matched filter for each.
    void match()
    {
        for (size_t strip = 0; strip < d_strips; ++strip) {
            d_mixer->match(load_strip(strip), by_column(strip));
            finish_strip(strip);
        }
    }

    /// After `separate`, and once `carriers` hold their residuals times `weights`: takes these
    /// and the leftover back along the leaks to the carriers that they would come from, and gives
    /// the product (slots) with what was fitted there.
    void trace_leaks(double* products)
    {
        const size_t slots = d_comb->slots(), teeth = d_teeth;
        CVec *errors = d_errors.resize(d_groups * lanes), *traced = d_traced.resize(slots);
        CVec *fitted = d_fitted.resize(slots), *samples = d_spread.resize(d_comb->fft_len);
        CVec* sums = d_sums.clear(slots);
        for (size_t strip = 0; strip < d_strips; ++strip) {
            for (size_t group = 0; group < d_groups; ++group)
                swap_lanes(carriers(group) + strip * lanes, lanes, lanes, errors + group * lanes);
            const CVec* separated = by_column(strip);
            for (size_t k = 0; k < d_inverse.count(); ++k) {
                const Vec gain = hn::Set(floats, d_inverse.gains()[k]);
                for (size_t i = k * teeth; i < (k + 1) * teeth; ++i)
                    fitted[i] = sub(separated[i], mul(errors[i], gain));
            }
            to_streams(errors);
            d_mixer->spread(errors, samples);
            turn_back(samples, d_inverse.complete() ? nullptr : own_samples(strip));
            d_mixer->match(samples, traced);
            if (teeth > 1)
                turn_back_within(errors, traced);
            to_carriers(traced);
            for (size_t i = 0; i < slots; ++i)
                sums[i].re = real_product_add(traced[i], fitted[i], sums[i].re);
        }
        for (size_t i = 0; i < slots; ++i)
            products[i] = total(sums[i].re) * d_active[i];
    }

  private:
    void set(const CarrierComb& comb, const OffsetBodies& bodies)
    {
        d_comb = &comb, d_samples = bodies.samples, d_columns = bodies.symbols * bodies.antennas;
        d_strips = vectors_for(d_columns), d_groups = vectors_for(comb.slots());
        if (d_teeth != comb.teeth())
            d_fft = LaneFft(d_teeth = comb.teeth());
        d_inverse.set(comb, bodies.cfo);
        d_mixer = transforms_pay(comb) ? static_cast<Mixer*>(&d_by_fft) : &d_by_matrix;
        d_mixer->set(comb, bodies.cfo, d_inverse);
        d_weights.clear(comb.slots()), d_active.clear(comb.slots());
        d_ramps.resize(comb.slots());
        for (size_t user = 0; user < comb.users(); ++user) {
            const bool heard = std::isfinite(bodies.cfo[user]);
            for (size_t k = comb.firsts[user]; k < comb.firsts[user + 1]; ++k) {
                for (size_t i = k * d_teeth; i < (k + 1) * d_teeth; ++i)
                    d_weights[i] = 1 / d_inverse.gains()[k], d_active[i] = heard && comb.used[i];
                const double frequency = heard ? double(comb.subchannels[k]) + bodies.cfo[user] : 0;
                if (d_teeth > 1)
                    fill_phasors(frequency / double(comb.fft_len), 1 / std::sqrt(double(d_teeth)),
                                 d_teeth, d_ramps.data() + k * d_teeth);
            }
        }
        d_leftover.resize((d_inverse.complete() ? 1 : d_strips) * comb.fft_len);
        d_by_column.resize(d_strips * d_groups * lanes),
            d_by_slot.resize(d_strips * d_groups * lanes);
        d_work.resize(2 * d_teeth);
    }

    /// Compares the multiplications for each sample, as they were measured.
    static bool transforms_pay(const CarrierComb& comb)
    {
        size_t cost = 2;
        for (size_t left = comb.period, factor = 2; left > 1; ++factor)
            for (; left % factor == 0; left /= factor)
                cost += factor == 2 ? 1 : 2 * factor;
        return comb.teeth() == 1 && (comb.users() + 2) * cost < comb.subchannels.size();
    }

    CVec* by_column(size_t strip) const { return &d_by_column[strip * d_groups * lanes]; }

    CVec* own_samples(size_t strip) const
    {
        return &d_leftover[d_inverse.complete() ? 0 : strip * d_comb->fft_len];
    }

    CVec* load_strip(size_t strip) const
    {
        const size_t length = d_comb->fft_len, count = d_columns - strip * lanes;
        const cf32* from = d_samples + strip * lanes;
        const auto inside = hn::FirstN(floats, std::min(count, lanes));
        CVec* samples = own_samples(strip);
        for (size_t n = 0; n < length; ++n, from += d_columns) {
            __builtin_prefetch(from + lanes + lanes / 2, 0, 2); // for the next strip
            __builtin_prefetch(from + 2 * lanes, 0, 2);
            samples[n] = keep_if(inside, load(from, count + (length - 1 - n) * d_columns));
        }
        return samples;
    }

    void finish_strip(size_t strip) const
    {
        CVec* separated = by_column(strip);
        to_carriers(separated);
        for (size_t i = d_comb->slots(); i < d_groups * lanes; ++i)
            separated[i] = zeros();
        for (size_t group = 0; group < d_groups; ++group)
            swap_lanes(separated + group * lanes, lanes, lanes, carriers(group) + strip * lanes);
    }

    void to_carriers(CVec* streams) const
    {
        const size_t teeth = d_teeth;
        for (size_t first = 0; teeth > 1 && first < d_comb->slots(); first += teeth) {
            CVec* work = &d_work[0];
            for (size_t n = 0; n < teeth; ++n)
                work[n] = conj_mul(splat(d_ramps.data()[first + n]), streams[first + n]);
            const CVec* bins = d_fft(work, work + teeth);
            for (size_t n = 0; n < teeth; ++n)
                streams[first + n] = bins[n];
        }
    }

    void to_streams(CVec* carriers) const
    {
        const size_t teeth = d_teeth;
        for (size_t first = 0; teeth > 1 && first < d_comb->slots(); first += teeth) {
            CVec* work = &d_work[0];
            for (size_t n = 0; n < teeth; ++n)
                work[n] = carriers[first + (n ? teeth - n : 0)];
            const CVec* samples = d_fft(work, work + teeth);
            for (size_t n = 0; n < teeth; ++n)
                carriers[first + n] = mul(splat(d_ramps.data()[first + n]), samples[n]);
        }
    }

    /// -j2π·(index - middle)/period times `value`, for `count` indices.
    HWY_INLINE static CVec turned_back(CVec value, size_t index, size_t count, size_t period)
    {
        const float radians = float(M_PI) / float(period) * (2 * float(index) + 1 - float(count));
        return {hn::Mul(value.im, hn::Set(floats, radians)),
                hn::Mul(value.re, hn::Set(floats, -radians))};
    }

    // Sample t·teeth + n turns by 2π·(t/period + n/fft_len) for each unit of offset.
    void turn_back(CVec* samples, const CVec* leftover) const
    {
        const size_t period = d_comb->period, teeth = d_teeth;
        for (size_t t = 0; t < period; ++t)
            for (size_t i = t * teeth; i < (t + 1) * teeth; ++i)
                samples[i] = turned_back(leftover ? add(samples[i], leftover[i]) : samples[i], t,
                                         period, period);
    }

    void turn_back_within(const CVec* errors, CVec* traced) const
    {
        const size_t slots = d_comb->slots(), teeth = d_teeth, length = d_comb->fft_len;
        for (size_t n = 0; n < teeth; ++n)
            for (size_t i = n; i < slots; i += teeth)
                traced[i] = add(traced[i], turned_back(errors[i], n, teeth, length));
    }

    const CarrierComb* d_comb = nullptr;
    const cf32* d_samples = nullptr;
    size_t d_columns = 0, d_strips = 0, d_groups = 0, d_teeth = 1;
    ToneInverse d_inverse;
    MatrixMixer d_by_matrix;
    FftMixer d_by_fft;
    Mixer* d_mixer = nullptr;
    LaneFft d_fft{1};
    Buffer d_ramps;
    RealArray d_weights, d_active;
    LaneArray d_by_column, d_by_slot, d_leftover;
    LaneArray d_work, d_errors, d_fitted, d_spread, d_traced, d_sums;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
