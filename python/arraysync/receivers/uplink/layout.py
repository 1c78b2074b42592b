"""What the estimators derive from the frame format."""

import numpy as np
import scipy.fft

from ...errors import InputError
from ...waveform.format import FrameFormat
from ..algebra import turned
from .records import Frames

#: Relative to the frame's power. Single precision resolves no less, and noiseless input has none.
NOISE_FLOOR = 1e-6
_MAX_REGRESSOR_SAMPLES = 1 << 24
_MAX_UNKNOWNS = 2048


class Layout:
    """The FFT windows, the delays to fit, and each user's training as a matrix.

    With `margins`, delays on either side of the format's own taps are fitted too: real paths fall
    between samples, and neither the frame's timing nor the users' is exact.
    """

    def __init__(self, fmt: FrameFormat, margins: bool) -> None:
        self.format = fmt
        self.users, n, taps = len(fmt.users), fmt.fft_len, fmt.channel_taps
        slack, widest = max(fmt.cp_len + 1 - taps, 0), max(6, taps // 2)
        self.advance = min(slack // 3, widest // 2)
        early = late = 0
        if margins:
            room = max(n // 2 - taps, 0)
            early = min(max(self.advance, 2), room // 2)
            late = min(max(slack - self.advance, 2), widest, room - early)
        self.delays = np.arange(-early, taps + late)
        self.core = slice(early, early + taps)  #: the format's own taps among the delays
        self.rows = fmt.training_symbols * n
        self._check_size()

        self.starts = fmt.body_starts - self.advance  #: of the symbols' FFT windows in a frame
        #: (symbols, fft_len): the phase that an offset of one spacing gives each sample
        self.times = 2 * np.pi * (self.starts[:, None] + np.arange(n)) / n
        training = fmt.training
        self.symbol_energy = (np.abs(training) ** 2).sum(axis=2, dtype=float)
        middles = self.times[: fmt.training_symbols].mean(axis=1)
        #: (users,): the time of each user's mid-training
        self.centres = self.symbol_energy @ middles / self.symbol_energy.sum(axis=1)
        self._sources = (np.arange(n) - self.advance - self.delays[:, None]) % n
        #: (users, delays, rows): the adjoint of B_k in (3)
        self.training = self.regressors(training)
        #: (users, rows): the diagonal of D/j, from mid-training
        self.training_times = self.user_times(fmt.training_symbols)
        self.used = np.array([np.isin(np.arange(n), user.carriers) for user in fmt.users])
        bases, to_taps = zip(*map(self._basis, range(self.users)), strict=True)
        #: The adjoints of Q_k in (15), and the matrices that turn their coefficients into core taps
        self.bases, self.to_taps = np.array(bases), np.array(to_taps)

    def _check_size(self) -> None:
        unknowns = self.users * len(self.delays)
        if unknowns > _MAX_UNKNOWNS or unknowns * self.rows > _MAX_REGRESSOR_SAMPLES:
            raise InputError(
                f"fitting {unknowns} taps in all to {self.rows} training samples is too large a "
                "problem; lower channel_taps, the users or the training symbols"
            )

    def regressors(self, grid: np.ndarray) -> np.ndarray:
        """Conjugated, delayed copies (..., delays, samples) of symbols (..., symbols, fft_len)."""
        samples = scipy.fft.ifft(grid, norm="ortho").conj()
        symbols, n = grid.shape[-2:]
        sources = self._sources[:, None] + n * np.arange(symbols)[:, None]
        flat = samples.reshape(*grid.shape[:-2], symbols * n)
        return flat.take(sources.reshape(len(self.delays), -1), axis=-1)

    def user_times(self, symbols: int) -> np.ndarray:
        return (self.times[:symbols].ravel() - self.centres[:, None]).astype(np.float32)

    def samples(self, frames: Frames, symbols: int) -> np.ndarray:
        """The bodies of the first `symbols`, as (frames, samples, antennas) of unit power."""
        bodies = self.format.bodies(frames.samples, self.advance)[:, :symbols]
        values = bodies.view(np.float32) * frames.gain[:, None, None, None]
        return values.view(np.complex64).reshape(len(frames), -1, frames.antennas)

    def _basis(self, user: int) -> tuple[np.ndarray, np.ndarray]:
        """Dimensions that the training does not reach are left zero."""
        left, values, right = np.linalg.svd(self.training[user, self.core], full_matrices=False)
        reached = values > 1e-3 * values[0]
        return right * reached[:, None], left * (reached / np.maximum(values, 1e-30))

    def align(self, matrices: np.ndarray, cfo: np.ndarray) -> np.ndarray:
        """Append E^H(cfo) to adjoint `matrices` (users, n, rows), for `cfo` (frames, users)."""
        return turned(matrices, self.training_times, cfo)

    def own_symbols(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Each user's first training symbols (users, count), and which of them are just padding."""
        silent = self.symbol_energy == 0
        count = min(most, (~silent).sum(axis=1).max())
        symbols = np.argsort(silent, axis=1, kind="stable")[:, :count]
        return symbols, np.take_along_axis(silent, symbols, axis=1)

    def pick(self, values: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        """Cut each user's `values` (users, ..., rows) down to its own `symbols`."""
        n = self.format.fft_len
        rows = (symbols[..., None] * n + np.arange(n)).reshape(self.users, -1)
        return np.array([own[..., kept] for own, kept in zip(values, rows, strict=True)])
