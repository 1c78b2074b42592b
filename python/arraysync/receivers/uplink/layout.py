"""What the estimators derive from the frame format, and what they estimate."""

from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np
import scipy.fft

from ...errors import InputError
from ...waveform.format import FrameFormat
from .algebra import adjoint, phasors

#: Relative to the frame's power. Single precision resolves no less, and noiseless input has none.
NOISE_FLOOR = 1e-6
_MAX_REGRESSOR_SAMPLES = 1 << 24
_MAX_UNKNOWNS = 2048

_T = TypeVar("_T", bound="PerFrame")


@dataclass
class PerFrame:
    """A record of arrays with frames along their first axis. Indexing picks frames."""

    def __getitem__(self: _T, frames: Any) -> _T:
        return type(self)(*(getattr(self, field.name)[frames] for field in fields(self)))

    def __setitem__(self: _T, frames: Any, other: _T) -> None:
        for field in fields(self):
            getattr(self, field.name)[frames] = getattr(other, field.name)


@dataclass
class Links(PerFrame):
    """Every user's offset and channel. A user's taps have the phase of its mid-training."""

    heard: np.ndarray  #: (frames, users); the taps of the others are zero
    cfo: np.ndarray  #: (frames, users)
    cfo_variance: np.ndarray  #: (frames, users)
    taps: np.ndarray  #: (frames, users, delays, antennas)
    noise: np.ndarray  #: (frames, antennas)

    def silence_unheard(self) -> "Links":
        unheard = ~self.heard
        self.taps[unheard] = self.cfo[unheard] = self.cfo_variance[unheard] = 0
        return self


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

        #: (symbols, fft_len): the phase that an offset of one spacing gives each sample
        self.times = 2 * np.pi * (fmt.body_starts[:, None] - self.advance + np.arange(n)) / n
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
        dft = np.exp(-2j * np.pi * np.outer(np.arange(n), self.delays + self.advance) / n)
        #: (users, fft_len, delays): from taps to the response on the user's carriers
        self.dft = (self.used[..., None] * dft).astype(np.complex64)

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

    def samples(self, frames: np.ndarray, symbols: int) -> np.ndarray:
        """The bodies of the first `symbols`, as (frames, samples, antennas)."""
        bodies = self.format.bodies(frames, self.advance)[:, :symbols]
        return bodies.reshape(len(frames), -1, frames.shape[2])

    def basis(self, user: int) -> tuple[np.ndarray, np.ndarray]:
        """The adjoint of Q_k in (15), and the matrix that turns its coefficients into core taps.

        Dimensions that the training does not reach are zero in both.
        """
        left, values, right = np.linalg.svd(self.training[user, self.core], full_matrices=False)
        reached = values > 1e-3 * values[0]
        return right * reached[:, None], left * (reached / np.maximum(values, 1e-30))

    def align(self, matrices: np.ndarray, cfo: np.ndarray) -> np.ndarray:
        """Append E^H(cfo) to adjoint `matrices` (users, n, rows), for `cfo` (frames, users)."""
        return matrices * phasors(-cfo[..., None] * self.training_times)[:, :, None]


def tap_gram(taps: np.ndarray) -> np.ndarray:
    """Σ_m conj(h[i, m])·h[j, m] over all users' taps, as (frames, unknowns, unknowns)."""
    flat = taps.reshape(len(taps), -1, taps.shape[-1])
    return (flat @ adjoint(flat)).conj()
