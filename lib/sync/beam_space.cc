#include <gnuradio/arraysync/beam_space.h>

#include <gnuradio/arraysync/matrix_entries.h>
#include <gnuradio/arraysync/matrix_product.h>
#include <gnuradio/arraysync/row_fft.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <vector>

namespace gr::arraysync
{

void form_beams(const cf32* snapshots, size_t rows, size_t antennas, float gain, cf32* beams)
{
    for (size_t r = 0; r < rows; ++r)
        std::fill_n(std::copy_n(snapshots + r * antennas, antennas, beams + 2 * r * antennas),
                    antennas, 0);
    transform_rows(beams, rows, 2 * antennas, false, gain / std::sqrt(2.f * antennas), beams);
}

void filter_beams(const BeamTaps& model, cf32* taps)
{
    const size_t beams = model.beams;
    std::vector<float> excess(beams + 2), profile(beams);
    float noise = 0, whole = 0;
    for (size_t l = 0; l < model.delays; ++l) {
        const float sum = model.power[l] + model.noise[l], weight = model.power[l] / (sum * sum);
        const float factor = weight * model.scale[l] * model.scale[l];
        for (size_t b = 0; b < beams; ++b)
            excess[b + 1] += factor * std::norm(taps[l * beams + b]);
        noise += weight * model.noise[l], whole += weight * model.power[l];
    }
    excess[0] = excess[beams], excess[beams + 1] = excess[1];
    for (size_t b = 0; b < beams; ++b)
        profile[b] =
            std::max(((excess[b] + 2 * excess[b + 1] + excess[b + 2]) / 4 - noise) / whole, 0.f);
    for (size_t l = 0; l < model.delays; ++l, taps += beams) {
        const float floor = model.noise[l] / model.power[l], scale = model.scale[l];
        for (size_t b = 0; b < beams; ++b)
            taps[b] *= profile[b] * scale / (profile[b] + floor);
    }
}

void merge_beams(const TrainingBasis& estimator, double cfo, const cf32* beams, size_t antennas,
                 const float* merit, cf32* taps, cf32* gram)
{
    const size_t rows = estimator.rows, delays = estimator.dimensions;
    thread_local std::vector<size_t> index;
    thread_local std::vector<cf32> memory;
    index.clear();
    for (size_t b = 0; b < 2 * antennas; ++b)
        if (merit[b] > 0)
            index.push_back(b);
    const size_t count = index.size();
    if (count == 0) {
        std::fill_n(taps, delays * antennas, 0);
        std::fill_n(gram, delays * delays, 0);
        return;
    }
    memory.resize(
        std::max(memory.size(), (delays + count) * rows + (count + 2 * antennas) * delays));
    cf32 *const turned = memory.data(), *const columns = turned + delays * rows,
                *const fits = columns + rows * count, *const padded = fits + count * delays;
    turn_columns(estimator.adjoint, delays, rows, estimator.times, -cfo, turned);
    cf32* to = columns;
    for (size_t r = 0; r < rows; ++r, beams += 2 * antennas)
        for (const size_t b : index)
            std::memcpy(to++, beams + b, sizeof(cf32));
    multiply_matrices(MatrixView{columns, rows, count}.transposed(),
                      MatrixView{turned, delays, rows}.transposed(), fits);
    const MatrixView branches{fits, count, delays};
    multiply_to_hermitian(branches.adjoint(), branches, gram);
    std::fill_n(padded, delays * 2 * antennas, 0);
    for (size_t i = 0; i < count; ++i)
        for (size_t l = 0; l < delays; ++l)
            padded[l * 2 * antennas + index[i]] = fits[i * delays + l];
    transform_rows(padded, delays, 2 * antennas, true, 1 / std::sqrt(2.f * antennas), padded);
    for (size_t l = 0; l < delays; ++l)
        std::copy_n(padded + l * 2 * antennas, antennas, taps + l * antennas);
}

} // namespace gr::arraysync
