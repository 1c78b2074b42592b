#include "bindings.h"

#include "frontend/cut_band.h"

#include <algorithm>

namespace
{

bool all_up_to(const Array<int64_t>& values, size_t most)
{
    return std::all_of(values.data(), values.data() + values.size(),
                       [most](int64_t value) { return size_t(value) <= most; });
}

/// Writes into `out`, and gives each window's bin 0.
Array<cf32> cut_one_band(const Array<cf32>& samples, const Array<int64_t>& starts, size_t fft_len,
                         const Array<int64_t>& bins, const Array<cf32>& factors,
                         const Array<int64_t>& band_starts, Array<cf32>& out)
{
    const auto [length, antennas] = shape_of<2>(samples, "samples");
    const size_t symbols = shape_of<1>(starts, "starts")[0], size = shape_of<1>(bins, "bins")[0];
    const size_t room = shape_of<2>(out, "out")[0];
    require_shape(factors, {symbols}, "factors");
    require_shape(band_starts, {symbols}, "band_starts");
    require_shape(out, {room, antennas}, "out");
    require(size && size <= fft_len && all_up_to(bins, fft_len - 1), "bins must be of the FFT");
    require(fft_len <= length && all_up_to(starts, length - fft_len) && size <= room &&
                all_up_to(band_starts, room - size),
            "the windows must lie within the samples and out");
    Array<cf32> middle({symbols, antennas});
    const BandCut cut{antennas,           symbols,       fft_len, size, bins.data(), starts.data(),
                      band_starts.data(), factors.data()};
    without_gil([&] { cut_band(cut, samples.data(), out.mutable_data(), middle.mutable_data()); });
    return middle;
}

const Bindings bindings([](py::module_& module) {
    module.def("cut_band", &cut_one_band, "samples"_a, "starts"_a, "fft_len"_a, "bins"_a,
               "factors"_a, "band_starts"_a, "out"_a.noconvert());
});

} // namespace
