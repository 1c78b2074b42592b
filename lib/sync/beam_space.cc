#include <gnuradio/arraysync/beam_space.h>

#include <gnuradio/arraysync/matrix_entries.h>
#include <gnuradio/arraysync/matrix_product.h>

#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/beam_space.cc"
#include <hwy/foreach_target.h>

#include "simd/lane_fft.h"
#include "simd/lane_windows.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

/// The even and the odd beams are two transforms of half the length, which fit the cache better.
/// Rows lie along the lanes.
struct Halves {
    size_t antennas;
    LaneFft fft;
    std::vector<cf32> shift; ///< from the even beams to the odd ones
    std::vector<float> memory;
    CVec *even, *odd, *spare;

    explicit Halves(size_t count) : antennas(count), fft(count), shift(count)
    {
        fill_phasors(-0.5 / double(count), 1, count, shift.data());
        even = vectors_in(memory, 3 * count), odd = even + count, spare = odd + count;
    }

    static Halves& of(size_t antennas)
    {
        thread_local Halves kept(1);
        if (kept.antennas != antennas)
            kept = Halves(antennas);
        return kept;
    }

    /// Transforms both. They are left in any two of the three buffers.
    void transform()
    {
        for (CVec** half : {&even, &odd})
            if (fft(*half, spare) == spare)
                std::swap(*half, spare);
    }
};

HWY_INLINE cf32* numbers(CVec* vectors)
{
    return reinterpret_cast<cf32*>(vectors);
}

} // namespace

void to_beams(const cf32* snapshots, size_t rows, size_t antennas, float gain, cf32* beams)
{
    Halves& work = Halves::of(antennas);
    const Vec scale = hn::Set(floats, gain / std::sqrt(2.f * float(antennas)));
    for (size_t first = 0; first < rows; first += lanes) {
        const size_t count = std::min(lanes, rows - first);
        const cf32* from[lanes];
        for (size_t r = 0; r < lanes; ++r)
            from[r] = snapshots + (first + std::min(r, count - 1)) * antennas;
        for (size_t m = 0; m < antennas; ++m)
            stage(from, m, work.even + m);
        for (size_t m = 0; m < antennas; ++m) {
            work.even[m] = mul(staged(work.even + m), scale);
            work.odd[m] = mul(work.even[m], splat(work.shift[m]));
        }
        work.transform();
        cf32 *const even = numbers(work.even), *const odd = numbers(work.odd);
        for (size_t b = 0; b < antennas; ++b) {
            store(work.even[b], even + b * lanes);
            store(work.odd[b], odd + b * lanes);
        }
        for (size_t r = 0; r < count; ++r) {
            cf32* to = beams + (first + r) * 2 * antennas;
#pragma GCC unroll 4
            for (size_t b = 0; b < antennas; ++b) {
                std::memcpy(to + 2 * b, even + b * lanes + r, sizeof(cf32));
                std::memcpy(to + 2 * b + 1, odd + b * lanes + r, sizeof(cf32));
            }
        }
    }
}

/// `values` is (beams, rows), for the beams in `index`, with room for a vector behind it.
void from_beams(const cf32* values, const std::vector<size_t>& index, size_t rows, size_t antennas,
                cf32* out)
{
    Halves& work = Halves::of(antennas);
    const Vec scale = hn::Set(floats, 1 / std::sqrt(2.f * float(antennas)));
    for (size_t first = 0; first < rows; first += lanes) {
        std::fill_n(work.even, antennas, zeros());
        std::fill_n(work.odd, antennas, zeros());
        for (size_t i = 0; i < index.size(); ++i)
            (index[i] % 2 ? work.odd : work.even)[index[i] / 2] =
                mul(load(values + i * rows + first), scale);
        work.transform();
        cf32* const sums = numbers(work.spare);
        for (size_t m = 0; m < antennas; ++m) {
            const size_t back = m ? antennas - m : 0;
            store(conj_mul_add(splat(work.shift[m]), work.odd[back], work.even[back]),
                  sums + m * lanes);
        }
        for (size_t r = 0; r < std::min(lanes, rows - first); ++r)
            for (size_t m = 0; m < antennas; ++m)
                std::memcpy(out + (first + r) * antennas + m, sums + m * lanes + r, sizeof(cf32));
    }
}

void weigh_beams(const BeamTaps& model, cf32* taps)
{
    const size_t beams = model.beams;
    std::vector<float> excess(beams + 2 + lanes), profile(beams + lanes);
    float noise = 0, whole = 0;
    for (size_t l = 0; l < model.delays; ++l) {
        const float sum = model.power[l] + model.noise[l], weight = model.power[l] / (sum * sum);
        const Vec factor = hn::Set(floats, weight * model.scale[l] * model.scale[l]);
        for (size_t b = 0; b < beams; b += lanes) {
            const Vec power = power_of(load(taps + l * beams + b, beams - b));
            hn::StoreU(hn::MulAdd(power, factor, hn::LoadU(floats, &excess[b + 1])), floats,
                       &excess[b + 1]);
        }
        noise += weight * model.noise[l], whole += weight * model.power[l];
    }
    excess[0] = excess[beams], excess[beams + 1] = excess[1];
    for (size_t b = 0; b < beams; ++b)
        profile[b] =
            std::max(((excess[b] + 2 * excess[b + 1] + excess[b + 2]) / 4 - noise) / whole, 0.f);
    for (size_t l = 0; l < model.delays; ++l, taps += beams) {
        const Vec floor = hn::Set(floats, model.noise[l] / model.power[l]),
                  scale = hn::Set(floats, model.scale[l]);
        for (size_t b = 0; b < beams; b += lanes) {
            const Vec own = hn::LoadU(floats, &profile[b]);
            store(mul(load(taps + b, beams - b), hn::Div(hn::Mul(own, scale), hn::Add(own, floor))),
                  taps + b, beams - b);
        }
    }
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(weigh_beams);
HWY_EXPORT(to_beams);
HWY_EXPORT(from_beams);

void form_beams(const cf32* snapshots, size_t rows, size_t antennas, float gain, cf32* beams)
{
    HWY_DYNAMIC_DISPATCH(to_beams)(snapshots, rows, antennas, gain, beams);
}

void filter_beams(const BeamTaps& model, cf32* taps)
{
    HWY_DYNAMIC_DISPATCH(weigh_beams)(model, taps);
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
    constexpr size_t overread = 16; // from_beams() loads whole vectors, of any instruction set.
    memory.resize(std::max(memory.size(), (delays + count) * rows + count * delays + overread));
    cf32 *const turned = memory.data(), *const columns = turned + delays * rows,
                *const fits = columns + rows * count;
    turn_columns(estimator.adjoint, delays, rows, estimator.times, -cfo, turned);
    cf32* to = columns;
    for (size_t r = 0; r < rows; ++r, beams += 2 * antennas)
        for (const size_t b : index)
            std::memcpy(to++, beams + b, sizeof(cf32));
    multiply_matrices(MatrixView{columns, rows, count}.transposed(),
                      MatrixView{turned, delays, rows}.transposed(), fits);
    const MatrixView branches{fits, count, delays};
    multiply_to_hermitian(branches.adjoint(), branches, gram);
    HWY_DYNAMIC_DISPATCH(from_beams)(fits, index, delays, antennas, taps);
}

} // namespace gr::arraysync
#endif
