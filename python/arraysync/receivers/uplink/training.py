"""Each user's training as the paper's matrices."""

import numpy as np
import scipy.fft

from ...algebra import turned
from ...backend.channel import DelayBasis, Design
from ...backend.records import Frames
from ...errors import InputError

_MAX_REGRESSOR_SAMPLES = 1 << 24


class TrainingModel:
    """For a format whose training comes before its payload. A row is one sample of it."""

    def __init__(self, basis: DelayBasis) -> None:
        self.basis, self.format = basis, basis.cells.format
        self.users, self._symbols = basis.cells.users, np.arange(self.format.training_symbols)
        self.rows = len(self._symbols) * self.format.fft_len
        unknowns = self.users * len(basis.delays)
        if unknowns * self.rows > _MAX_REGRESSOR_SAMPLES:
            raise InputError(
                f"fitting {unknowns} taps in all to {self.rows} training samples is too large a "
                "problem; lower channel_taps, the users or the training symbols"
            )
        self.starts = basis.windows.starts[self._symbols]  #: of the FFT windows in a frame
        #: (users, delays, rows): the adjoint of B_k in (3)
        self.regressors = self._delayed_copies()
        #: (users, rows): the diagonal of D/j, from mid-training
        self.times = basis.times(self._symbols)
        bases, to_taps = zip(*map(self._orthonormal, range(self.users)), strict=True)
        #: The adjoints of Q_k in (15), and the matrices that turn their coefficients into core taps
        self.bases, self.to_taps = np.array(bases), np.array(to_taps)

    def design(self, core: bool = False) -> Design:
        return self.basis.design(self.format.training, self._symbols, core)

    def samples(self, frames: Frames) -> np.ndarray:
        """The training's rows, as (frames, rows, antennas) of unit power."""
        return self.basis.windows.samples(frames, self._symbols)

    def align(self, matrices: np.ndarray, cfo: np.ndarray) -> np.ndarray:
        """Append E^H(cfo) to adjoint `matrices` (users, n, rows), for `cfo` (frames, users)."""
        return turned(matrices, self.times, cfo)

    def own_symbols(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Each user's first training symbols (users, count), and which of them are just padding."""
        silent = self.basis.symbol_energy == 0
        count = min(most, (~silent).sum(axis=1).max())
        symbols = np.argsort(silent, axis=1, kind="stable")[:, :count]
        return symbols, np.take_along_axis(silent, symbols, axis=1)

    def pick(self, values: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        """Cut each user's `values` (users, ..., rows) down to its own `symbols`."""
        n = self.format.fft_len
        rows = (symbols[..., None] * n + np.arange(n)).reshape(self.users, -1)
        return np.array([own[..., kept] for own, kept in zip(values, rows, strict=True)])

    def _delayed_copies(self) -> np.ndarray:
        n, delays = self.format.fft_len, self.basis.delays + self.basis.windows.advance
        samples = scipy.fft.ifft(self.format.training, norm="ortho").conj().reshape(self.users, -1)
        sources = (np.arange(n) - delays[:, None, None]) % n + n * self._symbols[:, None]
        return samples.take(sources.reshape(len(delays), -1), axis=-1)

    def _orthonormal(self, user: int) -> tuple[np.ndarray, np.ndarray]:
        """Dimensions that the training does not reach are left zero."""
        own = self.regressors[user, self.basis.core]
        left, values, right = np.linalg.svd(own, full_matrices=False)
        reached = values > 1e-3 * values[0]
        return right * reached[:, None], left * (reached / np.maximum(values, 1e-30))
