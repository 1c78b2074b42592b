#include <gnuradio/arraysync/beamformer.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "frontend/beamformer.cc"
#include <hwy/foreach_target.h>

#include "simd/interleaved.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

using Line = BeamformingMatrix::Line;
constexpr size_t line_floats = 2 * Line::beams, line_vectors = line_floats / lanes;

// The weights stay interleaved. Their products with the input's real and imaginary parts are
// summed apart and joined once at the end, so the inner loop has no shuffle.
template <size_t Rows>
void beam_tile(const cf32* in, size_t antennas, const Line* lines, size_t count, cf32* out,
               size_t beams)
{
    Vec sums[Rows][2][line_vectors];
    for (auto& row : sums)
        for (auto& part : row)
            for (auto& sum : part)
                sum = hn::Zero(floats);
    for (size_t m = 0; m < antennas; ++m) {
        const float* weights = reinterpret_cast<const float*>(lines[m].weights);
#pragma GCC unroll 8
        for (size_t n = 0; n < Rows; ++n) {
            const CVec x = splat(in[n * antennas + m]);
#pragma GCC unroll 16
            for (size_t v = 0; v < line_vectors; ++v) {
                const Vec w = hn::Load(floats, weights + v * lanes);
                sums[n][0][v] = hn::MulAdd(x.re, w, sums[n][0][v]);
                sums[n][1][v] = hn::MulAdd(x.im, w, sums[n][1][v]);
            }
        }
    }
#pragma GCC unroll 8
    for (size_t n = 0; n < Rows; ++n)
        store_joined<line_floats>(sums[n][0], sums[n][1], 2 * count, parts(out + n * beams));
}

void form_beams(const cf32* in, size_t samples, size_t antennas, const Line* lines, size_t beams,
                cf32* out)
{
    constexpr size_t rows = lanes >= 16 ? 8 : lanes >= 8 ? 3 : 1; // What the registers hold.
    for (size_t n = 0; n < samples;) {
        const bool whole = n + rows <= samples;
        const auto tile = whole ? beam_tile<rows> : beam_tile<1>;
        for (size_t b = 0; b < beams; b += Line::beams)
            tile(in + n * antennas, antennas, lines + b / Line::beams * antennas,
                 std::min(Line::beams, beams - b), out + n * beams + b, beams);
        n += whole ? rows : 1;
    }
}

} // namespace
} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(form_beams);

BeamformingMatrix::BeamformingMatrix(const cf32* weights, size_t beams, size_t antennas)
    : d_beams(beams), d_antennas(antennas),
      d_lines((beams + Line::beams - 1) / Line::beams * antennas)
{
    for (size_t b = 0; b < beams; ++b) {
        Line* lines = d_lines.data() + b / Line::beams * antennas;
        for (size_t m = 0; m < antennas; ++m)
            lines[m].weights[b % Line::beams] = weights[b * antennas + m];
    }
}

void BeamformingMatrix::apply(const cf32* in, size_t samples, cf32* out) const
{
    HWY_DYNAMIC_DISPATCH(form_beams)(in, samples, d_antennas, d_lines.data(), d_beams, out);
}

} // namespace gr::arraysync
#endif
