#include <gnuradio/arraysync/decision_error.h>

#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "backend/decision_error.cc"
#include <hwy/foreach_target.h>

#include "backend/square_grid.h"

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

double sum_errors(const cf32* symbols, size_t count, size_t carriers, const bool* used,
                  SquareGrid grid)
{
    thread_local std::vector<float> weights;
    weights.assign(used, used + carriers);
    weights.resize(carriers + lanes);
    const float* const weight = weights.data();
    const Vec zero = hn::Zero(floats);
    double sum = 0;
    for (size_t s = 0; s < count; ++s) {
        Vec errors = zero;
        for (size_t k = 0; k < carriers; k += lanes) {
            __builtin_prefetch(symbols + s * carriers + k + 256);
            __builtin_prefetch(symbols + s * carriers + k + 256 + lanes / 2);
            const CVec x = load(symbols + s * carriers + k, carriers - k);
            const Vec error = power_of(sub(x, nearest_point(x, grid)));
            errors = hn::Add(
                errors, hn::IfThenElseZero(hn::Gt(hn::LoadU(floats, weight + k), zero), error));
        }
        sum += total(errors);
    }
    return sum;
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(sum_errors);

double decision_error(const cf32* symbols, size_t count, size_t carriers, const bool* used,
                      SquareGrid grid)
{
    return HWY_DYNAMIC_DISPATCH(sum_errors)(symbols, count, carriers, used, grid);
}

} // namespace gr::arraysync
#endif
