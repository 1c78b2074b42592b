// One OFDM symbol through a channel that changes while it lasts: the channel's fit to known
// carriers, and the carriers' fit to a known channel. Include it after <hwy/foreach_target.h>, as
// simd.h.
#if defined(ARRAYSYNC_VARYING_CHANNEL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_VARYING_CHANNEL_H
#undef ARRAYSYNC_VARYING_CHANNEL_H
#else
#define ARRAYSYNC_VARYING_CHANNEL_H
#endif

#include <gnuradio/arraysync/common_phase.h>

#include "backend/channel_terms.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// What known carriers become through each term. The samples are channel · regressors.
class SymbolRegressors
{
  public:
    explicit SymbolRegressors(const ChannelTerms& terms) : d_terms(terms) {}

    /// `antennas` is how many rows the channels and signals will have.
    void assume(const cf32* sent, size_t antennas)
    {
        const size_t length = d_terms.fft_len, shapes = d_terms.shapes, size = d_terms.size();
        d_terms.modulate(d_terms.responses, sent, d_delayed);
        // The regressors' Gram matrix pays only where they are few beside the antennas.
        constexpr size_t uses = 4;
        d_formed = d_terms.moments() * shapes * shapes * length + uses * antennas * size * size <
                   uses * 2 * (antennas + 1) * size * length;
        if (!d_formed)
            return;
        d_terms.spread(d_delayed, d_terms.moments(), ChannelTerms::by_order, d_windowed);
        multiply(rows_of(d_windowed, length), rows_of(d_delayed, length).adjoint(), d_work);
        std::fill_n(d_gram.resize(size * size), size * size, cf32());
        for (const auto& [first, second, moment, weight] : d_terms.overlaps)
            add_block(d_work.data() + moment * shapes * shapes, shapes, weight, shapes,
                      d_gram.data() + (first * size + second) * shapes, size);
    }

    void synthesise(const Buffer& channel, Buffer& signals)
    {
        multiply(rows_of(channel, d_terms.shapes), rows_of(d_delayed, d_terms.fft_len), d_work);
        d_terms.gather(d_work, d_terms.orders, ChannelTerms::by_row, signals);
    }

    /// The adjoint of synthesise().
    void correlate(const Buffer& signals, Buffer& out)
    {
        const size_t length = d_terms.fft_len;
        if (d_formed && signals.size() > d_delayed.size()) {
            const MatrixView regressors{d_windowed.data(), d_terms.size(), length};
            return multiply(rows_of(signals, length), regressors.adjoint(), out);
        }
        d_terms.spread(signals, d_terms.orders, ChannelTerms::by_row, d_work);
        multiply(rows_of(d_work, length), rows_of(d_delayed, length).adjoint(), out);
    }

    /// The correlation that `channel` would cause.
    void expect(const Buffer& channel, Buffer& out)
    {
        if (d_formed)
            return multiply(rows_of(channel, d_terms.size()), rows_of(d_gram, d_terms.size()), out);
        synthesise(channel, d_signals);
        correlate(d_signals, out);
    }

  private:
    const ChannelTerms& d_terms;
    bool d_formed = false;
    Buffer d_delayed, d_windowed, d_gram, d_signals, d_work;
};

/// Solves for a symbol's carriers by conjugate gradients.
///
/// Each step transforms one row for each *branch*: for each antenna and order where those are few,
/// and else for each shape.
class SymbolEqualiser
{
  public:
    explicit SymbolEqualiser(const ChannelTerms& terms) : d_terms(terms) {}

    /// The least-squares `symbols` (fft_len) on the `used` carriers, with antenna m weighted by
    /// `trust`[m]. If `warm`, they hold a guess. `gain` gets each carrier's weighted channel power.
    void solve(const Buffer& samples, const Buffer& channel, const float* trust, const float* used,
               float noise, bool warm, Buffer& symbols, float* gain)
    {
        constexpr size_t transform_cost = 32; // both ways, in complex products a sample
        const size_t length = d_terms.fft_len, shapes = d_terms.shapes;
        d_by_antenna = channel.size() / shapes * transform_cost <
                       shapes * (transform_cost + d_terms.moments() * shapes);
        weigh(channel, d_terms.size(), trust, d_weighted);
        if (d_by_antenna)
            branch_by_antenna(samples, trust, gain);
        else
            branch_by_shape(samples, trust, gain);
        // This scale gives the normal equations a unit diagonal.
        d_scale.resize(length + lanes);
        for (size_t c = 0; c < length; c += lanes) {
            const Vec level =
                hn::Mul(load_first(gain + c, length - c), load_first(used + c, length - c));
            const Vec scale = hn::Div(hn::Set(floats, 1), hn::Sqrt(level));
            store_first(level, length - c, gain + c);
            hn::StoreU(hn::IfThenElseZero(hn::Gt(level, hn::Set(floats, 1e-20f)), scale), floats,
                       &d_scale[c]);
        }
        if (warm) {
            send(symbols, d_signals);
            accumulate(d_target, -1, d_signals);
        }
        match(d_target, d_change);
        const auto normal = [&](const Buffer& in, Buffer& out) {
            apply_scale(in, out);
            send(out, d_signals);
            match(d_signals, out);
        };
        // Shares of the noise: where the solver stops, and where it need not start.
        constexpr float tolerance = 0.3f, negligible = 0.03f;
        if (dot(d_change, d_change) >= negligible * noise * float(length))
            d_solver.solve(normal, d_change, tolerance * noise);
        apply_scale(d_change, warm ? d_change : symbols);
        if (warm)
            accumulate(symbols, 1, d_change);
    }

  private:
    /// The signals between send() and match() are those on the antennas.
    void branch_by_antenna(const Buffer& samples, const float* trust, float* gain)
    {
        const size_t length = d_terms.fft_len;
        multiply(rows_of(d_weighted, d_terms.shapes), rows_of(d_terms.responses, length),
                 d_filters);
        chain_power(d_filters.data(), d_filters.size() / length, length, gain);
        weigh(samples, length, trust, d_target);
    }

    /// The signals between send() and match() are those that the antennas add up to in each shape.
    void branch_by_shape(const Buffer& samples, const float* trust, float* gain)
    {
        const size_t length = d_terms.fft_len, shapes = d_terms.shapes, size = d_terms.size();
        const MatrixView weighted = rows_of(d_weighted, size);
        multiply_to_hermitian(weighted.adjoint(), weighted, d_work.resize(size * size));
        const size_t entries = d_terms.moments() * shapes * shapes;
        std::fill_n(d_moments.resize(entries), entries, cf32());
        for (const auto& [first, second, moment, weight] : d_terms.overlaps)
            add_block(d_work.data() + (first * size + second) * shapes, size, weight, shapes,
                      d_moments.data() + moment * shapes * shapes, shapes);
        multiply({d_moments.data(), shapes, shapes}, rows_of(d_terms.responses, length), d_work);
        conjugate_sum(d_terms.responses.data(), d_work.data(), length, shapes, length,
                      d_change.resize(length));
        for (size_t c = 0; c < length; ++c)
            gain[c] = d_change.data()[c].real();
        weigh(d_weighted, size, trust, d_filters);
        multiply(rows_of(d_filters, size).adjoint(), rows_of(samples, length), d_work);
        d_terms.gather(d_work, d_terms.orders, ChannelTerms::by_order, d_target);
    }

    const Buffer& filters() const { return d_by_antenna ? d_filters : d_terms.responses; }

    void send(const Buffer& carriers, Buffer& signals)
    {
        if (d_by_antenna) {
            d_terms.modulate(filters(), carriers.data(), d_work);
            return d_terms.gather(d_work, d_terms.orders, ChannelTerms::by_row, signals);
        }
        d_terms.modulate(filters(), carriers.data(), signals);
        multiply(rows_of(d_moments, d_terms.shapes), rows_of(signals, d_terms.fft_len), d_work);
        d_terms.gather(d_work, d_terms.moments(), ChannelTerms::by_order, signals);
    }

    /// May overwrite `signals`.
    void match(Buffer& signals, Buffer& out)
    {
        const size_t length = d_terms.fft_len;
        if (d_by_antenna)
            d_terms.spread(signals, d_terms.orders, ChannelTerms::by_row, d_work);
        Buffer& branches = d_by_antenna ? d_work : signals;
        d_terms.transform(branches, false);
        conjugate_sum(filters().data(), branches.data(), length, branches.size() / length, length,
                      out.resize(length));
        apply_scale(out, out);
    }

    /// Scales each antenna's row of `columns` by the square root of its trust.
    static void weigh(const Buffer& in, size_t columns, const float* trust, Buffer& out)
    {
        const float* from = parts(in.data());
        float* to = parts(out.resize(in.size()));
        for (size_t at = 0, end = 2 * in.size(); at < end; at += 2 * columns) {
            const Vec weight = hn::Sqrt(hn::Set(floats, *trust++));
            for (size_t i = at; i < at + 2 * columns; i += lanes)
                hn::StoreU(hn::Mul(weight, hn::LoadU(floats, from + i)), floats, to + i);
        }
    }

    void apply_scale(const Buffer& in, Buffer& out) const
    {
        const size_t length = in.size();
        cf32* const to = out.resize(length);
        for (size_t c = 0; c < length; c += lanes)
            store(mul(load(in.data() + c), hn::LoadU(floats, &d_scale[c])), to + c);
    }

    const ChannelTerms& d_terms;
    bool d_by_antenna = false;
    AlignedVector<float> d_scale;
    Buffer d_weighted, d_filters, d_moments, d_target, d_signals, d_change, d_work;
    Solver d_solver;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
