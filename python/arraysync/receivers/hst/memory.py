"""What `track=True` carries from frame to frame. Only valid frames teach it anything."""

import numpy as np

#: Roughly how many frames are averaged.
_FRAMES = 16
#: An offset this many standard deviations from the remembered one has jumped.
_JUMP = 3.5


class OffsetMemory:
    """A Kalman filter for each of Doppler and offset, which starts afresh when one jumps."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._offsets, self._variance = np.full((2, 2), np.nan)

    def __call__(self, offsets: np.ndarray, variance: np.ndarray, valid: np.ndarray) -> np.ndarray:
        smoothed = offsets.copy()
        for f in np.flatnonzero(valid):
            prior = self._variance + variance[f] / _FRAMES**2
            error = offsets[f] - self._offsets
            steady = error**2 < _JUMP**2 * (prior + variance[f])
            gain = np.where(steady, prior / (prior + variance[f]), 1)
            smoothed[f] = np.where(steady, self._offsets + gain * error, offsets[f])
            self._offsets, self._variance = smoothed[f].copy(), gain * variance[f]
        return smoothed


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
