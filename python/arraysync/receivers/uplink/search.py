"""A coarse search for one user's offset, which starts the iterations near enough."""

import numpy as np

from .algebra import energy, phasors
from .layout import Layout

#: Offsets are searched, and kept, within this many spacings.
REACH = 0.8
_MOST_SYMBOLS = 4
_CHUNK_SAMPLES = 1 << 20


class OffsetSearch:
    """Maximises ‖Q_k^H E^H(φ) Y‖² on a grid, over the user's first few training symbols."""

    def __init__(self, layout: Layout, user: int) -> None:
        n = layout.format.fft_len
        symbols = np.flatnonzero(layout.symbol_energy[user])[:_MOST_SYMBOLS]
        self._rows = slice(symbols[0] * n, (symbols[-1] + 1) * n)
        self._basis = layout.basis(user)[0][:, self._rows]
        self._times = layout.training_times[user, self._rows]
        lobe = 2 * np.pi / np.ptp(self._times)
        self._grid = np.linspace(-REACH, REACH, 1 + 2 * int(np.ceil(REACH / (0.4 * lobe))))
        self.step = self._grid[1] - self._grid[0]
        # Chirps confuse a whole spacing with a delay. Of equal peaks, the inner one wins.
        self._preference = 1 - 0.3 * np.maximum(np.abs(self._grid) - 0.5, 0)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """The offset (frames,) in the training `samples` (frames, rows, columns)."""
        pieces = 1 + len(self._grid) * self._basis.size // _CHUNK_SAMPLES
        parts = np.array_split(self._grid, min(pieces, len(self._grid)))
        scores = np.hstack([self._scores(samples[:, self._rows], part) for part in parts])
        best = np.clip((scores * self._preference).argmax(axis=1), 1, len(self._grid) - 2)
        low, peak, high = scores[np.arange(len(scores)), best + np.array([[-1], [0], [1]])]
        shift = (high - low) / np.maximum(2 * (2 * peak - low - high), 1e-20)
        return self._grid[best] + self.step * np.clip(shift, -1, 1)

    def _scores(self, samples: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        aligned = self._basis * phasors(-np.outer(offsets, self._times))[:, None]
        fits = aligned.reshape(-1, len(self._times)) @ samples
        return energy(fits.reshape(len(samples), len(offsets), len(self._basis), -1))
