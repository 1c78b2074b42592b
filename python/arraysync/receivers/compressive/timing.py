"""Where to cut the frames of a sweep, from where a detector found them.

Every frame has other beams. On a channel longer than the prefix, a detector therefore locks on to
one group of paths in this frame and to another in the next, and these show different channels.
Shifts say how many samples later than planned each frame was cut.
"""

import numpy as np

#: The most by which sample clocks differ.
CLOCK_ERROR = 100e-6
# Timings are tried if they have this share of the favourite's votes.
_MOST_TIMINGS, _LEAST_SUPPORT = 6, 0.15


def timed_alike(shifts: np.ndarray, reach: float) -> np.ndarray:
    """The most frames whose shifts lie within `reach` of each other."""
    ordered = np.sort(shifts)
    counts = np.searchsorted(ordered, ordered + reach, side="right") - np.arange(len(ordered))
    first = ordered[counts.argmax()]
    return (shifts >= first) & (shifts <= first + reach)


def clock_drift(times: np.ndarray, shifts: np.ndarray) -> float:
    """The slope of `shifts`, from pairs half a sweep apart that show the same group of paths."""
    half = len(times) // 2
    spans, changes = (values[half:] - values[: len(values) - half] for values in (times, shifts))
    alike = (spans > 0) & (np.abs(changes) <= CLOCK_ERROR * spans + 1)
    return float(np.median(changes[alike] / spans[alike])) if alike.any() else 0.0


def likely_shifts(shifts: np.ndarray, reach: float) -> list[float]:
    """One shift for each of the largest groups, the largest first."""
    groups: list[np.ndarray] = []
    while len(shifts) and len(groups) < _MOST_TIMINGS:
        alike = timed_alike(shifts, reach)
        groups.append(shifts[alike])
        shifts = shifts[~alike]
    # An early cut costs nothing while the paths stay inside the prefix, and a late one does.
    return [
        float(np.percentile(group, 25, method="lower"))
        for group in groups
        if len(group) >= _LEAST_SUPPORT * len(groups[0])
    ]
