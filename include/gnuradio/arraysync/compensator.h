#pragma once

#include <gnuradio/arraysync/types.h>

namespace gr::arraysync
{

/// Mixes each branch with its own oscillator: out[n, b] = in[n, b] · phasors[b] · steps[b]ⁿ.
///
/// `in` and `out` are (samples, branches) and may be the same buffer. `phasors` is left at the next
/// sample, so a stream gives the same bits however it is cut. The recursion is in double precision:
/// its error grows by about 1e-16 a sample.
void mix_branches(const cf32* in, size_t samples, size_t branches, std::complex<double>* phasors,
                  const std::complex<double>* steps, cf32* out);

} // namespace gr::arraysync
