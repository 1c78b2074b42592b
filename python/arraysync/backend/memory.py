"""What `track=True` carries from frame to frame."""

from collections.abc import Callable
from typing import Any

import numpy as np

#: Roughly how many frames are averaged.
_FRAMES = 16
#: An offset this many standard deviations from the remembered one has jumped.
_JUMP = 4
#: In spacings: offsets that differ by less belong to one steady link.
STEADY = 0.03
#: The noise of a steady link stays within this ratio.
LOUDER = 2
_FIRST_RENEWAL, _RENEWAL = 8, 128


class OffsetMemory:
    """A Kalman filter of each offset, which starts afresh when one jumps."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._states: dict[int, tuple[float, float]] = {}

    def __call__(
        self, offsets: np.ndarray, variance: np.ndarray, seen: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The filtered `offsets` and `variance` (frames, columns). Only those `seen` count."""
        counts = seen & np.isfinite(offsets + variance) & (variance > 0)
        offsets, variance = offsets.astype(float), variance.astype(float)
        for column, frames in enumerate(counts.T):
            mean, spread = self._states.get(column, (np.nan, np.nan))
            filtered = []
            for new, doubt in np.c_[offsets[frames, column], variance[frames, column]].tolist():
                prior = spread + doubt / _FRAMES**2
                if (new - mean) ** 2 < _JUMP**2 * (prior + doubt):
                    gain = prior / (prior + doubt)
                    mean, spread = mean + gain * (new - mean), gain * doubt
                else:
                    mean, spread = new, doubt
                filtered.append((mean, spread))
            if filtered:
                offsets[frames, column], variance[frames, column] = np.transpose(filtered)
                self._states[column] = filtered[-1]
        return offsets, variance


class SteadyLink:
    """Where to `start` on a link whose frames have been alike, so that it need not be acquired.

    The start changes only after fixed numbers of frames. So no result depends on how the frames
    were batched, and batches can still be long.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.start: Any = None
        self._frames, self._candidate = 0, None
        self._offsets: np.ndarray | float = np.nan

    def until_renewal(self) -> int:
        """How many frames may still share `start`."""
        if self._frames < _FIRST_RENEWAL:
            return _FIRST_RENEWAL - self._frames
        return _RENEWAL - self._frames % _RENEWAL

    def note(self, offsets: np.ndarray, sound: np.ndarray, state: Callable[[], Any]) -> None:
        """Of a batch. `state` gives the start that its last frame would make."""
        offsets = np.where(sound[-2:, None], offsets[-2:], np.nan)
        before = offsets[0] if len(offsets) > 1 else self._offsets
        self._offsets = offsets[-1]
        self._candidate = state() if (np.abs(offsets[-1] - before) < STEADY).all() else None

    def advance(self, frames: int) -> None:
        if frames == self.until_renewal():
            self.start = self._candidate
        self._frames += frames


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
