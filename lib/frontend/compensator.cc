#include <gnuradio/arraysync/compensator.h>

#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "frontend/compensator.cc"
#include <hwy/foreach_target.h>

#include "simd/simd.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

// `lanes` oscillators. The compiler vectorises the loops of fixed length over them.
struct alignas(64) Oscillators {
    double re[lanes], im[lanes], step_re[lanes], step_im[lanes];

    HWY_INLINE CVec next()
    {
        alignas(64) float now_re[lanes], now_im[lanes];
#pragma GCC unroll 1
        for (size_t i = 0; i < lanes; ++i) {
            const double x = re[i], y = im[i];
            now_re[i] = float(x);
            now_im[i] = float(y);
            re[i] = x * step_re[i] - y * step_im[i];
            im[i] = x * step_im[i] + y * step_re[i];
        }
        return {hn::Load(floats, now_re), hn::Load(floats, now_im)};
    }
};

void mix_each_branch(const cf32* in, size_t samples, size_t branches, std::complex<double>* phasors,
                     const std::complex<double>* steps, cf32* out)
{
    std::vector<Oscillators> groups(vectors_for(branches));
    for (size_t b = 0; b < branches; ++b) {
        Oscillators& group = groups[b / lanes];
        group.re[b % lanes] = phasors[b].real();
        group.im[b % lanes] = phasors[b].imag();
        group.step_re[b % lanes] = steps[b].real();
        group.step_im[b % lanes] = steps[b].imag();
    }
    const size_t total = samples * branches;
    for (size_t row = 0; row < total; row += branches) {
        for (size_t b = 0; b < branches; b += lanes) {
            if (const size_t ahead = row + b + 1024; ahead + lanes <= total) {
                for (size_t i = 0; i < lanes; i += 64 / sizeof(cf32)) {
                    __builtin_prefetch(in + ahead + i, 0, 2);
                    __builtin_prefetch(out + ahead + i, 0, 2);
                }
            }
            // A whole vector may spill into the next snapshot, which is written afterwards.
            const size_t count = in == out ? branches - b : total - row - b;
            store(mul(load(in + row + b, count), groups[b / lanes].next()), out + row + b, count);
        }
    }
    for (size_t b = 0; b < branches; ++b)
        phasors[b] = {groups[b / lanes].re[b % lanes], groups[b / lanes].im[b % lanes]};
}

} // namespace
} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(mix_each_branch);

void mix_branches(const cf32* in, size_t samples, size_t branches, std::complex<double>* phasors,
                  const std::complex<double>* steps, cf32* out)
{
    HWY_DYNAMIC_DISPATCH(mix_each_branch)(in, samples, branches, phasors, steps, out);
}

} // namespace gr::arraysync
#endif
