#include <gnuradio/arraysync/static_channel.h>

#include <gnuradio/arraysync/common_phase.h>
#include <gnuradio/arraysync/derotate.h>
#include <gnuradio/arraysync/matrix_entries.h>
#include <gnuradio/arraysync/matrix_product.h>
#include <gnuradio/arraysync/row_fft.h>

#include <algorithm>
#include <cmath>
#include <vector>

namespace gr::arraysync
{

void symbol_spectra(const SpectraShape& shape, const cf32* samples, size_t symbol_len, double time,
                    double cycles, cf32* spectra, float* energy)
{
    const auto [symbols, antennas, length] = shape;
    const std::vector<double> offsets(antennas, cycles);
    std::vector<cf32> body(length * antennas);
    for (size_t s = 0; s < symbols; ++s) {
        derotate(samples + s * symbol_len * antennas, antennas, length, antennas, offsets.data(),
                 time + double(s * symbol_len), body.data());
        split_chains(body.data(), antennas, length, spectra + s * body.size(), length);
    }
    transform_rows(spectra, symbols * antennas, length, false, 1 / std::sqrt(float(length)),
                   spectra);
    row_energy(spectra, symbols * antennas, length, energy);
}

void combine_antennas(const SpectraShape& shape, const cf32* spectra, const cf32* weights,
                      cf32* out)
{
    const auto [symbols, antennas, length] = shape;
    std::vector<cf32> conjugates(weights, weights + antennas * length);
    for (cf32& weight : conjugates)
        weight = std::conj(weight);
    for (size_t s = 0; s < symbols; ++s)
        conjugate_sum(conjugates.data(), spectra + s * conjugates.size(), length, antennas, length,
                      out + s * length);
}

void correlate_carriers(const SpectraShape& shape, const cf32* spectra, const cf32* sent,
                        const double* phases, const double* delays, cf32* sums, float* strength)
{
    const auto [symbols, antennas, length] = shape;
    std::vector<cf32> turned(symbols * length);
    for (size_t s = 0; s < symbols; ++s)
        unwind_carriers(sent + s * length, length, -phases[s], delays[s], &turned[s * length]);
    for (size_t m = 0; m < antennas; ++m)
        conjugate_sum(turned.data(), spectra + m * length, antennas * length, symbols, length,
                      sums + m * length);
    column_energy(sent, symbols, length, strength);
}

void weighted_gram(const cf32* rows, size_t count, size_t length, const float* weights, cf32* out)
{
    std::vector<cf32> weighted(count * length);
    scale_columns(rows, count, length, weights, weighted.data());
    multiply_to_hermitian({weighted.data(), count, length},
                          MatrixView{rows, count, length}.adjoint(), out);
}

} // namespace gr::arraysync
