"""Gauss-Newton steps towards the offsets at which a `Fit` leaves the least."""

import numpy as np

from ...algebra import limit
from .fit import Fit

_MOST_STEPS = 15
_LONGEST_STEP = 0.15
_NEAR_END = 0.47
_FLIP_ROUNDS = 3  # A user may fit at its right end only once its neighbour does.
_SINGULAR = 1e4  # Carriers on one frequency amplify noise more, and hide part of the residual.
# In standard deviations: a step that is the last, and a first one that is not worth a new survey.
_CONVERGED = 0.5
_NEEDLESS = 0.05


def refine(fit: Fit, tolerance: float = 0) -> Fit:
    """The fit at the best offsets near those of `fit`, or once steps are within `tolerance`."""
    (step, variance), cfo = fit.steps(), fit.cfo.copy()
    moving = np.flatnonzero((step**2 > _NEEDLESS**2 * variance).any(axis=1))
    step, variance = step[moving], variance[moving]
    for steps_left in reversed(range(_MOST_STEPS)):
        start = cfo[moving]
        cfo[moving] = end = _in_range(start + limit(step, _LONGEST_STEP))
        small = np.maximum(_CONVERGED * np.sqrt(variance), tolerance)
        moving = moving[(np.abs(end - start) > small).any(axis=1)]
        if not (len(moving) and steps_left):
            break
        step, variance = fit.steps_at(cfo[moving], moving)
    return fit.at(cfo)


def descend(start: Fit) -> Fit:
    """Refine from far away, and leave out the users that turn out to be silent.

    Offsets one spacing apart fit almost alike, so one that ends near ±1/2 is tried at both ends.
    """
    fit = _drop_silent(refine(start))
    for _ in range(_FLIP_ROUNDS):
        before = fit
        for user in np.flatnonzero((np.abs(fit.cfo) > _NEAR_END).any(axis=0)):
            if len(frames := np.flatnonzero(np.abs(fit.cfo[:, user]) > _NEAR_END)):
                flipped = fit.cfo[frames]
                flipped[:, user] -= np.sign(flipped[:, user])
                other = _drop_silent(refine(fit.part(frames, _in_range(flipped))))
                stayed = np.abs(other.cfo - fit.cfo[frames])[:, user] < 0.5 - _NEAR_END
                fit = better_of(fit, other, frames, ~stayed)
        if fit is before:
            break
    return fit


def _in_range(cfo: np.ndarray) -> np.ndarray:
    """Unlike `limit`, this keeps a silent user's NaN."""
    return np.minimum(np.maximum(cfo, -0.52), 0.52)


def _drop_silent(fit: Fit) -> Fit:
    fewer = np.flatnonzero((fit.active != fit.present).any(axis=1))
    if not len(fewer):
        return fit
    cfo = np.where(fit.active, fit.cfo, np.nan)
    cfo[fewer] = refine(fit.part(fewer, cfo[fewer])).cfo
    return fit.at(cfo)


def better_of(fit: Fit, other: Fit, frames: np.ndarray, may: np.ndarray | bool = True) -> Fit:
    """`fit`, at the offsets of `other` (a fit of some `frames`) where that `may` and leaves less.

    With more users it must leave clearly less, and with fewer it may leave a little more.
    """
    more = np.sign(other.present.sum(axis=1) - fit.present[frames].sum(axis=1))
    chosen = may & (other.noise < fit.noise[frames] * (1 - 0.1 * more))
    chosen &= other.survey.noise_gains.max(axis=1) < _SINGULAR
    cfo = fit.cfo.copy()
    cfo[frames[chosen]] = other.cfo[chosen]
    return fit.at(cfo)
