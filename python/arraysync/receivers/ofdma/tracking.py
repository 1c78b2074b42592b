"""Averages each user's offset from frame to frame."""

import numpy as np

# A new frame never gets less weight than this, so that the average follows a drifting oscillator.
_LEAST_WEIGHT = 1 / 8
_JUMP_SIGMAS = 4


class OffsetAverage:
    """An average weighted by precision, which starts anew when an offset jumps."""

    def __init__(self, users: int) -> None:
        self._users = users
        self.reset()

    def reset(self) -> None:
        self._state: np.ndarray = np.full((2, self._users), np.nan)

    def __call__(self, cfo: np.ndarray, variance: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """The averages after each frame of `cfo` (frames, users). Only those `seen` count."""
        averages = cfo.copy()
        for f in range(len(cfo)):
            mean, spread = self._state
            spread = spread / (1 - _LEAST_WEIGHT)
            step, weight = cfo[f] - mean, spread / (spread + variance[f])
            close = step**2 < _JUMP_SIGMAS**2 * (spread + variance[f])
            updated = np.where(
                close, [mean + weight * step, weight * variance[f]], [cfo[f], variance[f]]
            )
            self._state = np.where(seen[f], updated, self._state)
            averages[f] = updated[0]
        return averages
