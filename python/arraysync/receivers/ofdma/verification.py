"""Checks any method's offsets against the separated carriers, which know nothing of its search."""

import numpy as np

from .assignment import Assignment
from .fit import Fit
from .refinement import better_of, descend

# How far the offsets of one user's carriers may scatter, and what 50 ppm of clock error add a bin.
_LARGEST_SPREAD = 0.012
_SPREAD_A_BIN = 50e-6 / 12**0.5
# A search may have gone astray if a user has this few values, or if leakage exceeds both this share
# of the frame's power and that of the noise.
_FEW_SNAPSHOTS = 64
_SUSPECT_LEAKAGE = 5e-4, 0.03


def verify(fit: Fit, single: np.ndarray, largest_error: float | None) -> tuple[Fit, np.ndarray]:
    """`fit` without its outliers, and whether each frame's offsets can be trusted.

    Doubtful frames are fitted afresh from zero offsets. That fit prevails if it is better and
    differs by more than `largest_error`; with None, nothing changes. `single` (frames,) is true
    where each carrier has one signature.
    """
    strict = fit.held_to(~single)
    if largest_error is None:
        return fit, _carriers_agree(strict)
    present = np.ones(fit.cfo.shape, bool) if fit.ranks is None else fit.ranks > 0
    lost = (present & ~fit.active).any(axis=1)  # as a user can be at a wrong offset
    suspects = np.flatnonzero(lost | _doubtful(strict, largest_error))
    if len(suspects):
        cfo = fit.cfo[suspects]
        other = descend(strict.part(suspects, np.where(present[suspects], 0, np.nan)))
        close = np.all(np.isclose(other.cfo, cfo, 0, largest_error, equal_nan=True), axis=1)
        if (best := better_of(strict, other, suspects, ~close)) is not strict:
            fit, strict = fit.at(best.cfo), best
    settled = (np.abs(strict.survey.steps) < 2 * largest_error).all(axis=1)
    return fit, settled & _carriers_agree(strict)


def _doubtful(fit: Fit, largest_error: float) -> np.ndarray:
    far = (np.abs(fit.survey.steps) > largest_error / 2).any(axis=1)
    leaking = fit.leakage(fit.pooled) > np.maximum(
        _SUSPECT_LEAKAGE[0], _SUSPECT_LEAKAGE[1] * fit.noise
    )
    return far | leaking | (fit.snapshots.min() <= _FEW_SNAPSHOTS)


def _carriers_agree(fit: Fit) -> np.ndarray:
    """Whether each user's carriers ask for one offset, as they do not if some are another's.

    The worst few carriers are left out, so that a spur does not condemn a frame.
    """
    assignment, survey, spared = fit.assignment, fit.survey, fit.assignment.sizes.sum() // 16
    squares = _departures(assignment, survey.slopes, survey.curvatures)
    kept = squares <= np.sort(squares)[:, -1 - spared, None]
    slopes, curvatures = survey.slopes * kept, survey.curvatures * kept
    # Twice the mean. Whole blocks that have come close share their noise, which raises it.
    by_chance = fit.loaded.sum(axis=1) * fit.noise * survey.redundancy
    spread = _LARGEST_SPREAD + _SPREAD_A_BIN * assignment.fft_len
    allowed = by_chance + spread**2 * curvatures.sum(axis=1)
    return _departures(assignment, slopes, curvatures).sum(axis=1) < allowed


def _departures(assignment: Assignment, slopes: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    """(frames, slots): how much less each carrier would leave with an offset of its own."""
    steps = assignment.user_sums(slopes) / assignment.user_sums(curvatures)
    own = slopes - curvatures * steps.take(assignment.owners, axis=1)
    return np.where(curvatures > 0, own**2 / curvatures, 0)
