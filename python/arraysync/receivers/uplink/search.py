"""A coarse search for each user's offset, which starts the iterations near enough."""

import numpy as np

from ... import _kernels
from ..algebra import column_energy, energy, limit, phasors
from .layout import Layout

#: Offsets are searched, and kept, within this many spacings.
REACH = 0.8
_MOST_SYMBOLS = 4
_MOST_STORED = 1 << 22


class OffsetSearch:
    """Maximises ‖Q_k^H E^H(φ) Y‖² on a grid, over each user's first few training symbols."""

    def __init__(self, layout: Layout) -> None:
        self._layout, fmt = layout, layout.format
        self._symbols, padding = layout.own_symbols(_MOST_SYMBOLS)
        self._bases = layout.pick(layout.bases, self._symbols)
        self._times = layout.pick(layout.training_times, self._symbols)
        own = np.where(padding, self._symbols[:, :1], self._symbols)
        lobe = 1 / (1 + np.ptp(own, axis=1).max() * fmt.symbol_len / fmt.fft_len)
        self._grid = np.linspace(-REACH, REACH, 1 + 2 * int(np.ceil(REACH / (0.4 * lobe))))
        self.step = self._grid[1] - self._grid[0]
        # Chirps confuse a whole spacing with a delay. Of equal peaks, the inner one wins.
        self._preference = 1 - 0.3 * np.maximum(np.abs(self._grid) - 0.5, 0)
        small = len(self._grid) * self._bases.size <= _MOST_STORED
        stored = self._aligned(self._grid, slice(None)) if small else ()
        self._stored = [_kernels.BeamformingMatrix(matrix) for matrix in stored]

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """The offsets (frames, users) in the training `samples` (frames, rows, columns)."""
        return self._search(samples, slice(None))

    def one(self, samples: np.ndarray, user: int) -> np.ndarray:
        return self._search(samples, slice(user, user + 1))[:, 0]

    def stepped(self, cfo: np.ndarray, step: np.ndarray) -> np.ndarray:
        """`cfo` after a Gauss-Newton `step`, kept inside the peak that it was found on."""
        return limit(cfo + limit(step, 0.75 * self.step), REACH)

    def _aligned(self, offsets: np.ndarray, users: slice) -> np.ndarray:
        turns = phasors(-offsets[:, None, None] * self._times[users, None, None])
        return (self._bases[users, None] * turns).reshape(len(turns), -1, turns.shape[-1])

    def _scores(self, own: np.ndarray, users: slice) -> np.ndarray:
        """(frames, users, grid), from each user's samples or from one set for all."""
        frames, sets, rows, columns = own.shape
        if not self._stored:
            fits = (self._aligned(offset, users) @ own for offset in self._grid[:, None])
            return np.stack([energy(fit) for fit in fits], axis=2)
        matrices, points = self._stored[users], len(self._grid)
        by_column = np.ascontiguousarray(own.transpose(1, 0, 3, 2)).reshape(sets, -1, rows)
        fit = np.empty((frames * columns, points * self._bases.shape[1]), np.complex64)
        scores = np.empty((frames, len(matrices), points), np.float32)
        for k, matrix in enumerate(matrices):
            matrix.apply(by_column[k % sets], fit)
            energies = column_energy(fit.reshape(frames, columns, -1))
            scores[:, k] = energies.reshape(frames, points, -1).sum(axis=2)
        return scores

    def _search(self, samples: np.ndarray, users: slice) -> np.ndarray:
        frames, symbols, grid = len(samples), self._symbols[users], self._grid
        if (symbols == symbols[0]).all():
            symbols = symbols[:1]
        scores = self._scores(self._layout.of_symbols(samples, symbols), users).reshape(
            -1, len(grid)
        )
        best = np.minimum(np.maximum((scores * self._preference).argmax(axis=1), 1), len(grid) - 2)
        low, peak, high = scores[np.arange(len(scores)), best + np.array([[-1], [0], [1]])]
        shift = (high - low) / np.maximum(2 * (2 * peak - low - high), 1e-20)
        return (grid[best] + self.step * limit(shift, 1)).reshape(frames, -1)
