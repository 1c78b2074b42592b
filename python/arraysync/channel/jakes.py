"""Jakes' channel on a moving array.

Section II of Ge, Zhang, Gao and Minn's paper on the high-speed train.
"""

from dataclasses import dataclass

import numpy as np

from .. import _kernels
from ..errors import InputError, check_integer, check_number
from ..geometry import Array, LinearArray, as_array
from ..limits import MAX_FFT_LEN
from ..waveform.format import FrameFormat
from .model import Channel, Link, Span, Truth, check_span, within

#: The paper's range of subarray gains, whose mean square is one.
_MISMATCH_GAINS = (0.8, 1.1875)
_MAX_RAYS = 1 << 16
_MAX_TAP_GAINS = 1 << 19


@dataclass(frozen=True)
class JakesModel:
    """Rich scattering around an array that moves along the x axis.

    Each of `taps` taps (the format's `channel_taps` by default) sums `rays` plane waves from
    uniform directions θ, shifted by `doppler`·cos θ + `cfo` subcarrier spacings: equation (4).
    Either is a number, or a range (low, high) that each frame draws from. Each tap is `decay_db`
    weaker than the one before. Several users have their own rays and offsets.

    `mismatch` is the complex gain of each of the array's subarrays, equation (1). By default
    several subarrays draw theirs as the paper does, once for an emulator's seed.
    """

    array: Array
    doppler: Span = 0.4
    cfo: Span = (-0.1, 0.1)
    taps: int | None = None
    rays: int = 32
    decay_db: float = 0.0
    mismatch: tuple[complex, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "array", as_array(self.array))
        checked = {
            "doppler": check_span("doppler", self.doppler, MAX_FFT_LEN),
            "cfo": check_span("cfo", self.cfo, MAX_FFT_LEN),
            "taps": None if self.taps is None else check_integer("taps", self.taps, 1, MAX_FFT_LEN),
            "rays": check_integer("rays", self.rays, 1, _MAX_RAYS),
            "decay_db": check_number("decay_db", self.decay_db, 0, 100),
            "mismatch": None if self.mismatch is None else self._checked_mismatch(),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _checked_mismatch(self) -> tuple[complex, ...]:
        gains, count = np.asarray(self.mismatch), self.array.subarrays
        if gains.dtype.kind not in "cfi" or gains.shape != (count,) or not np.isfinite(gains).all():
            raise InputError(f"mismatch must be {count} finite gain(s), one for each subarray")
        return tuple(gains.astype(complex).tolist())

    @property
    def antennas(self) -> int:
        return self.array.antennas

    def link(self, fmt: FrameFormat, rng: np.random.Generator) -> Link:
        taps, count = self.taps or fmt.channel_taps, self.array.subarrays
        if taps * self.rays > _MAX_RAYS:
            raise InputError(f"{taps} taps of {self.rays} rays exceed {_MAX_RAYS}; use fewer rays")
        if taps * self.antennas > _MAX_TAP_GAINS:
            raise InputError(
                f"{taps} taps on {self.antennas} antennas exceed {_MAX_TAP_GAINS}; use fewer taps"
            )
        if self.mismatch is not None:
            mismatch = np.array(self.mismatch)
        elif count == 1:
            mismatch = np.ones(1, complex)
        else:
            mismatch = rng.uniform(*_MISMATCH_GAINS, count) * np.exp(2j * np.pi * rng.random(count))
        powers = 10 ** (-self.decay_db / 10 * np.arange(taps))
        deviations = np.sqrt(powers / (2 * powers.sum() * self.rays))
        return _JakesLink(
            self,
            fmt,
            mismatch,
            mismatch.repeat(self.antennas // count).astype(np.complex64),
            np.tile(deviations[:, None], (len(fmt.users), 1, 2 * self.rays)),
        )

    def draw(self, fmt: FrameFormat, rng: np.random.Generator, frame: int) -> Channel:
        return self.link(fmt, rng).draw(rng, frame, 0)


@dataclass(frozen=True, eq=False)
class _JakesLink:
    model: JakesModel
    format: FrameFormat
    mismatch: np.ndarray  #: (subarrays,)
    antenna_gains: np.ndarray  #: (antennas,)
    deviations: np.ndarray  #: (users, taps, 2·rays): of each ray's real and imaginary part

    def draw(self, rng: np.random.Generator, frame: int, start: int) -> Channel:
        # On a small array this costs more than the channel itself, so it makes few calls.
        model, fft_len = self.model, self.format.fft_len
        users, taps, _ = self.deviations.shape
        shares = rng.random(1 + users + users * taps * model.rays)
        first, *others = shares[: 1 + users].tolist()
        doppler, cfo = within(model.doppler, first), [within(model.cfo, x) for x in others]
        line = model.array if isinstance(model.array, LinearArray) else None  # Its sides are alike.
        angles = (np.pi if line else 2 * np.pi) * shares[1 + users :].reshape(users, taps, -1)
        cosines = np.cos(angles)
        gains = rng.standard_normal(self.deviations.shape) * self.deviations
        frequencies = cosines * (doppler / fft_len)
        for own, offset in zip(frequencies, cfo, strict=True):
            own += offset / fft_len
        truth = {"cfo": np.array(cfo), "doppler": np.array(doppler), "mismatch": self.mismatch}
        if line:
            wavenumbers = line.spacing * cosines
            return _JakesChannel(
                gains.view(complex), frequencies, wavenumbers, self.antenna_gains, truth
            )
        responses = model.array.steering(np.degrees(angles)) * self.antenna_gains
        return _PlanarChannel(gains.view(complex)[..., None] * responses, frequencies, truth)


@dataclass(eq=False)
class _PlanarChannel:
    responses: np.ndarray  #: (users, taps, rays, antennas)
    frequencies: np.ndarray  #: (users, taps, rays), in cycles a sample
    truth: Truth

    @property
    def memory(self) -> int:
        return self.responses.shape[1] - 1

    def apply(self, sent: np.ndarray, time: int = 0) -> np.ndarray:
        times = time + np.arange(len(sent) - self.memory)
        received = np.zeros((len(times), self.responses.shape[3]), np.complex64)
        for user, tap in np.ndindex(self.responses.shape[:2]):
            rays = np.exp(2j * np.pi * np.outer(times, self.frequencies[user, tap]))
            delayed = sent[self.memory - tap :, user, None][: len(times)]
            received += delayed * (rays @ self.responses[user, tap])
        return received


@dataclass(eq=False)
class _JakesChannel:
    gains: np.ndarray  #: (users, taps, rays), as are the next two
    frequencies: np.ndarray  #: cycles a sample
    wavenumbers: np.ndarray  #: cycles an antenna
    antenna_gains: np.ndarray
    truth: Truth

    @property
    def memory(self) -> int:
        return self.gains.shape[1] - 1

    def apply(self, sent: np.ndarray, time: int = 0) -> np.ndarray:
        gains = self.gains * np.exp(2j * np.pi * self.frequencies * time) if time else self.gains
        received, *others = [
            _kernels.sum_rays(
                sent[:, k], gains[k], self.frequencies[k], self.wavenumbers[k], self.antenna_gains
            )
            for k in range(len(gains))
        ]
        return sum(others, received)
