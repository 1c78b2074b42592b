"""A coarse search for each user's offset, which starts the iterations near enough."""

import numpy as np

from ... import _kernels
from ...algebra import limit
from ...backend.records import Frames
from .training import TrainingModel

#: Offsets are searched, and kept, within this many spacings.
REACH = 0.8
_MOST_SYMBOLS = 4


class OffsetSearch:
    """Maximises ‖Q_k^H E^H(φ) Y‖² on a grid, over each user's first few training symbols."""

    def __init__(self, model: TrainingModel) -> None:
        fmt = model.format
        symbols, padding = model.own_symbols(_MOST_SYMBOLS)
        self._bases = model.pick(model.bases, symbols).astype(np.complex64)
        self._times = model.pick(model.times, symbols)
        self._rows, self._starts = symbols * fmt.fft_len, model.starts[symbols]
        own = np.where(padding, symbols[:, :1], symbols)
        lobe = 1 / (1 + np.ptp(own, axis=1).max() * fmt.symbol_len / fmt.fft_len)
        self._grid = np.linspace(-REACH, REACH, 1 + 2 * int(np.ceil(REACH / (0.4 * lobe))))
        self.step = self._grid[1] - self._grid[0]
        self.longest_step = 0.75 * self.step  #: which stays inside the peak that was found
        # Chirps confuse a whole spacing with a delay. Of equal peaks, the inner one wins.
        self._preference = 1 - 0.3 * np.maximum(np.abs(self._grid) - 0.5, 0)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """The offsets (frames, users) in the training `samples` (frames, rows, columns)."""
        return self._search(Frames.of(samples), self._rows, slice(None))

    def one(self, samples: np.ndarray, user: int) -> np.ndarray:
        return self._search(Frames.of(samples), self._rows, slice(user, user + 1))[:, 0]

    def in_frames(self, frames: Frames) -> np.ndarray:
        return self._search(frames, self._starts, slice(None))

    def stepped(self, cfo: np.ndarray, step: np.ndarray) -> np.ndarray:
        """`cfo` after a Gauss-Newton `step`."""
        return limit(cfo + limit(step, self.longest_step), REACH)

    def _search(self, frames: Frames, starts: np.ndarray, users: slice) -> np.ndarray:
        training, grid = (starts[users], self._bases[users], self._times[users]), self._grid
        scores = _kernels.score_offsets(frames.samples, frames.gain, *training, grid)
        scores = scores.reshape(-1, len(grid))
        best = np.minimum(np.maximum((scores * self._preference).argmax(axis=1), 1), len(grid) - 2)
        low, peak, high = scores[np.arange(len(scores)), best + np.array([[-1], [0], [1]])]
        shift = (high - low) / np.maximum(2 * (2 * peak - low - high), 1e-20)
        return (grid[best] + self.step * limit(shift, 1)).reshape(len(frames), -1)
