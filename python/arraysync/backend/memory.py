"""What `track=True` carries from frame to frame."""

import numpy as np

#: Roughly how many frames are averaged.
_FRAMES = 16
#: An offset this many standard deviations from the remembered one has jumped.
_JUMP = 4


class OffsetMemory:
    """A Kalman filter of each offset, which starts afresh when one jumps."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._offsets: np.ndarray | float = np.nan
        self._variance: np.ndarray | float = np.nan

    def __call__(
        self, offsets: np.ndarray, variance: np.ndarray, seen: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The filtered `offsets` and `variance` of consecutive frames. Only those `seen` count."""
        offsets, variance = offsets.copy(), variance.copy()
        for f, counts in enumerate(seen & np.isfinite(offsets + variance)):
            prior, error = self._variance + variance[f] / _FRAMES**2, offsets[f] - self._offsets
            total = prior + variance[f]
            steady = counts & (error**2 < _JUMP**2 * total)
            offsets[f] -= np.where(steady, error * variance[f] / total, 0)
            variance[f] *= np.where(steady, prior / total, 1)
            self._offsets = np.where(counts, offsets[f], self._offsets)
            self._variance = np.where(counts, variance[f], self._variance)
        return offsets, variance


class RunningSum:
    """A sum over frames that slowly forgets."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._sum: np.ndarray | float = 0.0

    def __call__(self, terms: np.ndarray, valid: np.ndarray) -> np.ndarray:
        sums = terms.copy()
        for f in np.flatnonzero(valid & np.isfinite(terms.reshape(len(terms), -1)).all(axis=1)):
            sums[f] = self._sum = (1 - 1 / _FRAMES) * self._sum + terms[f]
        return sums
