#include "bindings.h"

#include <gnuradio/arraysync/chain_windows.h>
#include <gnuradio/arraysync/common_phase.h>
#include <gnuradio/arraysync/row_fft.h>

namespace
{

void require_below(const Array<int32_t>& indices, size_t end, const std::string& name)
{
    for (size_t i = 0, count = shape_of<1>(indices, name)[0]; i < count; ++i)
        if (size_t(indices.at(i)) >= end)
            throw py::value_error(name + " must lie from 0 to below " + std::to_string(end));
}

/// A batch of frames: `signal` is (frames, chains, symbols, fft_len), with one `phase` for each of
/// a chain's samples. That, and any sent symbols, have one row for each frame or one for them all.
class Windows
{
  public:
    Windows(const Array<cf32>& signal, const Array<double>& phase, const Array<cf32>& whitener)
        : signal_(signal), whitener_(whitener), phase_(phase)
    {
        const auto shape = shape_of<4>(signal, "signal");
        count_ = shape[0], chains_ = shape[1], symbols_ = shape[2], fft_len_ = shape[3];
        require_rows(phase, {symbols_ * fft_len_}, "phase");
        require_shape(whitener, {count_, chains_, chains_}, "whitener");
    }

    Array<cf32> match_symbols(const Array<cf32>& sent) const
    {
        require_rows(sent, {symbols_, fft_len_}, "sent");
        Array<cf32> matched({count_, chains_, fft_len_});
        each([&](ChainWindows& frame, size_t f) {
            frame.match_symbols(row(sent, f), matched.mutable_data(f));
        });
        return matched;
    }

    Array<cf32> combine_chains(const Array<cf32>& weights) const
    {
        require_shape(weights, {count_, chains_, fft_len_}, "weights");
        Array<cf32> combined({count_, symbols_, fft_len_});
        each([&](ChainWindows& frame, size_t f) {
            frame.combine_chains(weights.data(f), combined.mutable_data(f));
        });
        return combined;
    }

    py::tuple measure_phase(const Array<cf32>& channel, const Array<cf32>& sent) const
    {
        auto measured = room_for_phase(channel, sent);
        each([&](ChainWindows& frame, size_t f) {
            frame.measure_phase(channel.data(f), row(sent, f), measured.first.mutable_data(f),
                                measured.second.mutable_data(f));
        });
        return py::make_tuple(measured.first, measured.second);
    }

    py::tuple measure_phase_and_noise(const Array<cf32>& channel, const Array<cf32>& sent,
                                      const Array<double>& freedom) const
    {
        require_shape(freedom, {count_}, "freedom");
        auto measured = room_for_phase(channel, sent);
        Array<cf32> whiteners({count_, chains_, chains_});
        each([&](ChainWindows& frame, size_t f) {
            frame.measure_phase_and_noise(
                channel.data(f), row(sent, f), freedom.at(f), measured.first.mutable_data(f),
                measured.second.mutable_data(f), whiteners.mutable_data(f));
        });
        return py::make_tuple(measured.first, measured.second, whiteners);
    }

    Array<float> steered_levels(const Array<cf32>& conjugate_sent, const Array<int32_t>& delays,
                                const Array<cf32>& steering) const
    {
        const size_t points = shape_of<2>(steering, "steering")[0], taps = delays.size();
        require_shape(conjugate_sent, {symbols_, fft_len_}, "conjugate_sent");
        require_shape(steering, {points, symbols_}, "steering");
        require_below(delays, fft_len_, "delays");
        Array<float> levels({count_, points, taps});
        each([&](ChainWindows& frame, size_t f) {
            frame.steered_levels(conjugate_sent.data(), delays.data(), taps, steering.data(),
                                 points, levels.mutable_data(f));
        });
        return levels;
    }

  private:
    void require_rows(const py::array& array, std::vector<size_t> shape, const char* name) const
    {
        shape.insert(shape.begin(), array.ndim() && array.shape(0) == 1 ? 1 : count_);
        require_shape(array, shape, name);
    }

    template <typename T>
    static const T* row(const Array<T>& array, size_t frame)
    {
        return array.data(array.shape(0) == 1 ? 0 : frame);
    }

    std::pair<Array<cf32>, Array<float>> room_for_phase(const Array<cf32>& channel,
                                                        const Array<cf32>& sent) const
    {
        require_shape(channel, {count_, chains_, fft_len_}, "channel");
        require_rows(sent, {symbols_, fft_len_}, "sent");
        const std::vector shape{count_, symbols_ * fft_len_};
        return {Array<cf32>(shape), Array<float>(shape)};
    }

    template <typename Work>
    void each(Work work) const
    {
        without_gil([&] {
            // Kept between calls: long windows would fault in page by page.
            thread_local ChainWindows frame(0, 0, 1);
            frame.reshape(chains_, symbols_, fft_len_);
            for (size_t f = 0; f < count_; ++f) {
                frame.load(signal_.data(f), row(phase_, f), whitener_.data(f));
                work(frame, f);
            }
        });
    }

    Array<cf32> signal_, whitener_;
    Array<double> phase_;
    size_t count_, chains_, symbols_, fft_len_;
};

/// The windows (frames, chains, symbols, fft_len) of (frames, samples, chains) that open at
/// `firsts`.
Array<cf32> cut_windows(const Array<cf32>& frames, const Array<int32_t>& firsts, size_t fft_len)
{
    const auto shape = shape_of<3>(frames, "frames");
    const size_t chains = shape[2], symbols = shape_of<1>(firsts, "firsts")[0];
    require_below(firsts, fft_len <= shape[1] ? shape[1] - fft_len + 1 : 0, "firsts");
    Array<cf32> windows({shape[0], chains, symbols, fft_len});
    without_gil([&] {
        for (size_t f = 0; f < shape[0]; ++f)
            for (size_t s = 0; s < symbols; ++s)
                split_chains(frames.data(f, firsts.at(s)), chains, fft_len,
                             windows.mutable_data(f, 0, s), symbols * fft_len);
    });
    return windows;
}

/// taps[..., d] = scale · Σ_k spectra[..., k] · exp(j2π·k·delays[d]/fft_len)
Array<cf32> to_delays(const Array<cf32>& spectra, const Array<int32_t>& delays, float scale)
{
    const auto shape = shape_of<3>(spectra, "spectra");
    const size_t chains = shape[1], fft_len = shape[2], count = delays.size();
    require_below(delays, fft_len, "delays");
    Array<cf32> taps({shape[0], chains, count});
    without_gil([&] {
        std::vector<cf32> all(chains * fft_len);
        const int32_t* picked = delays.data();
        for (size_t f = 0; f < shape[0]; ++f) {
            transform_rows(spectra.data(f), chains, fft_len, true, scale, all.data());
            cf32* out = taps.mutable_data(f);
            for (size_t m = 0; m < chains; ++m)
                for (size_t d = 0; d < count; ++d)
                    out[m * count + d] = all[m * fft_len + picked[d]];
        }
    });
    return taps;
}

/// The adjoint of `to_delays`, for distinct delays.
Array<cf32> from_delays(const Array<cf32>& taps, const Array<int32_t>& delays, size_t fft_len,
                        float scale)
{
    const auto shape = shape_of<3>(taps, "taps");
    const size_t chains = shape[1], count = shape[2];
    require_shape(delays, {count}, "delays");
    require_below(delays, fft_len, "delays");
    Array<cf32> spectra({shape[0], chains, fft_len});
    without_gil([&] {
        std::vector<cf32> all(chains * fft_len);
        const int32_t* picked = delays.data();
        for (size_t f = 0; f < shape[0]; ++f) {
            const cf32* in = taps.data(f);
            for (size_t m = 0; m < chains; ++m)
                for (size_t d = 0; d < count; ++d)
                    all[m * fft_len + picked[d]] = in[m * count + d];
            transform_rows(all.data(), chains, fft_len, false, scale, spectra.mutable_data(f));
        }
    });
    return spectra;
}

const Bindings bindings([](py::module_& module) {
    py::class_<Windows>(module, "ChainWindows")
        .def(py::init<const Array<cf32>&, const Array<double>&, const Array<cf32>&>(), "signal"_a,
             "phase"_a, "whitener"_a)
        .def("match_symbols", &Windows::match_symbols, "sent"_a)
        .def("combine_chains", &Windows::combine_chains, "weights"_a)
        .def("measure_phase", &Windows::measure_phase, "channel"_a, "sent"_a)
        .def("measure_phase_and_noise", &Windows::measure_phase_and_noise, "channel"_a, "sent"_a,
             "freedom"_a)
        .def("steered_levels", &Windows::steered_levels, "conjugate_sent"_a, "delays"_a,
             "steering"_a);
    module.def("cut_windows", &cut_windows, "frames"_a, "firsts"_a, "fft_len"_a);
    module.def("to_delays", &to_delays, "spectra"_a, "delays"_a, "scale"_a);
    module.def("from_delays", &from_delays, "taps"_a, "delays"_a, "fft_len"_a, "scale"_a);
});

} // namespace
