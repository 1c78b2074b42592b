#include "bindings.h"

#include <gnuradio/arraysync/match_taps.h>
#include <gnuradio/arraysync/match_users.h>
#include <gnuradio/arraysync/matrix_product.h>
#include <gnuradio/arraysync/separate_users.h>

#include <pybind11/stl.h>

namespace
{

UplinkShape checked(UplinkShape shape)
{
    if (shape.taps > shape.fft_len)
        throw py::value_error("there must be no more taps than carriers");
    return shape;
}

/// The matched filter of each frame. `where` has the first body's sample, the samples from one to
/// the next, their number and their length. The arguments must outlive it.
class Matcher
{
  public:
    Matcher(const Array<cf32>& frames, const std::array<size_t, 4>& where,
            const Array<cf32>& weights, int first_delay, const Array<double>& cfo)
        : frames_(frames), weights_(weights), cfo_(cfo), start_(where[0]), period_(where[1])
    {
        const auto frame = shape_of<3>(frames, "frames");
        const auto weight = shape_of<4>(weights, "weights");
        const size_t samples = frame[1], symbols = where[2], fft_len = where[3];
        count = frame[0], antennas = frame[2];
        shape = checked({weight[1], symbols, fft_len, weight[2], first_delay});
        require_shape(weights, {count, shape.users, shape.taps, antennas}, "weights");
        require_shape(cfo, {count, shape.users}, "cfo");
        if (symbols == 0 || period_ < std::max<size_t>(fft_len, 2) ||
            std::max({start_, period_, symbols}) > samples ||
            start_ + (symbols - 1) * period_ + fft_len > samples)
            throw py::value_error("the symbols must lie one after another inside the frames");
        out = Array<cf32>({count, shape.users, symbols, fft_len});
    }

    /// Fills frame `f` of `out`, and gives it.
    cf32* operator()(size_t f)
    {
        const auto match = suits_match_taps(shape, antennas) ? match_taps : match_users;
        match(shape, antennas, frames_.data(f, start_), period_ * antennas, weights_.data(f),
              cfo_.data(f), out.mutable_data(f));
        return out.mutable_data(f);
    }

    size_t count, antennas;
    UplinkShape shape;
    Array<cf32> out;

  private:
    const Array<cf32>&frames_, &weights_;
    const Array<double>& cfo_;
    size_t start_, period_;
};

Array<cf32> batch_match_users(const Array<cf32>& frames, const std::array<size_t, 4>& where,
                              const Array<cf32>& weights, int first_delay, const Array<double>& cfo)
{
    Matcher match(frames, where, weights, first_delay, cfo);
    without_gil([&] {
        for (size_t f = 0; f < match.count; ++f)
            match(f);
    });
    return match.out;
}

/// match_users() and then separate_users(), while each frame's symbols are in the cache. `taps`
/// are the channels in noise of unit power.
py::tuple batch_detect_users(const Array<cf32>& frames, const std::array<size_t, 4>& where,
                             const Array<cf32>& weights, int first_delay, const Array<double>& cfo,
                             const Array<cf32>& taps, const Array<bool>& used,
                             const Array<float>& phases)
{
    Matcher match(frames, where, weights, first_delay, cfo);
    const UplinkShape shape = match.shape;
    const size_t rows = shape.users * shape.taps;
    require_shape(taps, {match.count, rows, match.antennas}, "taps");
    require_shape(used, {shape.users, shape.fft_len}, "used");
    require_shape(phases, {match.count, shape.users, shape.symbols}, "phases");
    Array<float> sinr({match.count, shape.users, shape.fft_len});
    without_gil([&] {
        std::vector<cf32> gram(rows * rows);
        for (size_t f = 0; f < match.count; ++f) {
            const MatrixView channel{taps.data(f), rows, match.antennas};
            multiply_to_hermitian(channel.conjugated(), channel.transposed(), gram.data());
            separate_users(shape, {gram.data(), used.data(), cfo.data(f), phases.data(f)}, match(f),
                           sinr.mutable_data(f));
        }
    });
    return py::make_tuple(match.out, sinr);
}

Array<float> batch_separate_users(Array<cf32>& symbols, const Array<cf32>& tap_gram,
                                  int first_delay, const Array<bool>& used,
                                  const Array<double>& cfo, const Array<float>& phases)
{
    const auto grid = shape_of<4>(symbols, "symbols");
    const size_t count = grid[0], users = grid[1];
    const size_t taps = shape_of<3>(tap_gram, "tap_gram")[1] / users;
    const auto shape = checked({users, grid[2], grid[3], taps, first_delay});
    require_shape(tap_gram, {count, users * taps, users * taps}, "tap_gram");
    require_shape(used, {count, users, shape.fft_len}, "used");
    require_shape(cfo, {count, users}, "cfo");
    require_shape(phases, {count, users, shape.symbols}, "phases");
    Array<float> sinr({count, users, shape.fft_len});
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            separate_users(shape, {tap_gram.data(f), used.data(f), cfo.data(f), phases.data(f)},
                           symbols.mutable_data(f), sinr.mutable_data(f));
    });
    return sinr;
}

const Bindings bindings([](py::module_& module) {
    module.def("match_users", &batch_match_users, "frames"_a, "where"_a, "weights"_a,
               "first_delay"_a, "cfo"_a);
    module.def("detect_users", &batch_detect_users, "frames"_a, "where"_a, "weights"_a,
               "first_delay"_a, "cfo"_a, "taps"_a, "used"_a, "phases"_a);
    module.def("separate_users", &batch_separate_users, "symbols"_a.noconvert(), "tap_gram"_a,
               "first_delay"_a, "used"_a, "cfo"_a, "phases"_a);
});

} // namespace
