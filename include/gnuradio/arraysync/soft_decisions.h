#pragma once

#include <gnuradio/arraysync/decision_error.h>

namespace gr::arraysync
{

/// The posterior mean of each of `count` equalised `symbols`, whose noise has the variance
/// 1 / `precision`, when all points of `grid` are equally likely.
///
/// `doubt` gets the posterior variance of Im(conj(symbol)·sent). Where the precision is zero, both
/// results are.
void decide_softly(const cf32* symbols, const float* precision, size_t count, SquareGrid grid,
                   cf32* expected, float* doubt);

} // namespace gr::arraysync
