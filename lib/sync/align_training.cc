#include <gnuradio/arraysync/align_training.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/align_training.cc"
#include <hwy/foreach_target.h>

#include "sync/lane_training.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

void align(const TrainingBasis& basis, double cfo, const cf32* samples, size_t columns,
           const bool* wanted, cf32* fits, cf32* slopes, float* terms)
{
    if (wanted) {
        std::fill_n(terms, 4 * columns, 0.f);
        for (cf32* out : {fits, slopes})
            std::fill_n(out, out ? basis.dimensions * columns : 0, cf32());
    }
    const float gain = 1;
    const std::ptrdiff_t start = 0;
    const TrainingStack stack{1, basis.rows, columns, 1, 1, samples, &gain, &start};
    const Aligned out{fits, slopes, terms};
    TrainingGroup(basis, stack, 0, 0).align(&cfo, wanted, &out);
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(align);

void align_training(const TrainingBasis& basis, double cfo, const cf32* samples, size_t columns,
                    const bool* wanted, cf32* fits, cf32* slopes, float* terms)
{
    HWY_DYNAMIC_DISPATCH(align)(basis, cfo, samples, columns, wanted, fits, slopes, terms);
}

} // namespace gr::arraysync
#endif
