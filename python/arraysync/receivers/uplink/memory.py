"""Carries each user's offset from frame to frame."""

import numpy as np

from .links import Links

_DRIFT = 2e-4**2  # spacings² a frame
_JUMP = 4.0  # standard deviations


class OffsetMemory:
    """A Kalman filter of each offset. It starts afresh where a frame disagrees with it."""

    def __init__(self, users: int) -> None:
        self._cfo, self._variance = np.zeros(users), np.full(users, np.inf)

    def __call__(self, links: Links) -> None:
        """Replace the offsets of consecutive frames with filtered ones."""
        for heard, cfo, variance in zip(links.heard, links.cfo, links.cfo_variance, strict=True):
            self._variance += _DRIFT
            total = self._variance + variance
            agrees = heard & np.isfinite(total) & ((cfo - self._cfo) ** 2 < _JUMP**2 * total)
            past = np.where(agrees, variance / total, 0)
            cfo += past * (self._cfo - cfo)
            variance *= 1 - past
            known = heard & np.isfinite(cfo)
            self._cfo[known], self._variance[known] = cfo[known], variance[known]
