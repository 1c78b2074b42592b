#pragma once

#include "bindings.h"

#include <gnuradio/arraysync/phase_tracking.h>

/// A PhaseTrackerSetup that keeps its pilots alive.
struct OwnedPhaseSetup {
    Array<cf32> pilots;
    PhaseTrackerSetup setup;
};
