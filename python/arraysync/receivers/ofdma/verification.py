"""Checks any method's offsets against the separated carriers, which know nothing of its search."""

import numpy as np

from .assignment import Assignment
from .fit import Fit
from .refinement import Slopes, better_of, descend, slopes
from .separation import Separator

#: In subcarrier spacings: an estimate that is further off is an outlier.
LARGEST_ERROR = 0.05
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
    found = slopes(strict)
    if largest_error is None:
        return fit, _carriers_agree(strict, found)
    present = np.ones(fit.separator.cfo.shape, bool) if fit.ranks is None else fit.ranks > 0
    lost = (present & ~fit.heard()).any(axis=1)  # as a user can be at a wrong offset
    suspects = np.flatnonzero(lost | _doubtful(strict, found, largest_error))
    if len(suspects):
        cfo = fit.separator.cfo[suspects]
        other = descend(strict.at(np.where(present[suspects], 0, np.nan), suspects))
        close = np.isclose(other.separator.cfo, cfo, 0, largest_error, equal_nan=True).all(axis=1)
        if (best := better_of(strict, other, suspects, ~close)) is not strict:
            fit, strict, found = best.held_to(fit.pooled), best, slopes(best)
    settled = (np.abs(found.user_steps(fit.assignment)[0]) < 2 * largest_error).all(axis=1)
    return fit, settled & _carriers_agree(strict, found)


def _doubtful(fit: Fit, found: Slopes, largest_error: float) -> np.ndarray:
    far = (np.abs(found.user_steps(fit.assignment)[0]) > largest_error / 2).any(axis=1)
    leaking = fit.leakage > np.maximum(_SUSPECT_LEAKAGE[0], _SUSPECT_LEAKAGE[1] * fit.noise)
    return far | leaking | (fit.snapshots.min() <= _FEW_SNAPSHOTS)


def _carriers_agree(fit: Fit, found: Slopes) -> np.ndarray:
    """Whether each user's carriers ask for one offset, as they do not if some are another's.

    The worst few carriers are left out, so that a spur does not condemn a frame.
    """
    assignment, spared = fit.assignment, fit.assignment.sizes.sum() // 16
    squares = _departures(assignment, found)
    kept = squares <= np.sort(squares)[:, -1 - spared, None]
    others = Slopes(found.slope * kept, found.curvature * kept, found.noise)
    by_chance = fit.separator.active.sum(axis=1) * found.noise[:, 0]  # twice the mean
    by_chance *= _redundancy(fit.separator)
    spread = _LARGEST_SPREAD + _SPREAD_A_BIN * assignment.fft_len
    allowed = by_chance + spread**2 * others.curvature.sum(axis=1)
    return _departures(assignment, others).sum(axis=1) < allowed


def _redundancy(separator: Separator) -> np.ndarray:
    """(frames,): how many carriers share their noise, as whole blocks do that have come close."""
    gains = separator.noise_gains[:, :: separator.assignment.teeth]
    shared = np.abs(separator.correlation) ** 2 / (gains[:, None] * gains[..., None])
    return np.maximum(shared.sum(axis=2).mean(axis=1), 1)


def _departures(assignment: Assignment, found: Slopes) -> np.ndarray:
    """(frames, slots): how much less each carrier would leave with an offset of its own."""
    steps = found.user_steps(assignment)[0].take(assignment.owners, axis=1)
    own = found.slope - found.curvature * steps
    return np.where(found.curvature > 0, own**2 / found.curvature, 0)
