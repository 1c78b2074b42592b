"""Averages the offset over frames, which phase noise keeps any one frame from knowing well."""

import numpy as np

# The offset may wander by this share of one frame's variance in each frame, so that the average
# spans about twenty frames.
_WANDER = 0.01
# A frame this many standard deviations away means that the offset has jumped.
_JUMP = 4


class OffsetTracker:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._mean, self._variance = 0.0, np.inf

    def __call__(self, offsets: np.ndarray, variances: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """Filter the valid frames' `offsets` in order."""
        tracked = offsets.copy()
        for frame in np.flatnonzero(valid):
            offset, variance = offsets[frame], variances[frame]
            prior = self._variance + _WANDER * variance
            if np.isinf(prior) or (offset - self._mean) ** 2 > _JUMP**2 * (prior + variance):
                self._mean, self._variance = offset, variance
            else:
                gain = prior / (prior + variance)
                self._mean += gain * (offset - self._mean)
                self._variance = gain * variance
            tracked[frame] = self._mean
        return tracked
