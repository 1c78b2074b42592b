"""The one-ring channel: equations (1) to (4) of Zhang, Gao, Jin and Lin's paper on the uplink."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, check_integer
from ..geometry import Array, LinearArray, across_view, as_array
from ..limits import MAX_FFT_LEN, MAX_FRAME_SAMPLES
from ..waveform.format import FrameFormat
from .model import Span, StaticChannel, check_span, draw_span
from .users import check_each, check_offsets, for_each_user, rayleigh

#: One number for all users, or one entry per user: a number, or a range that each frame draws from.
PerUser = float | Sequence[Span]

# The first four, and all ten, are the paper's two fixed sets.
_PAPER_ANGLES = (60, 120, 30, 150, 95, 45, 80, 130, 110, 20)
_RANGES = {
    "angles": (0, 360),
    "spread": (0, 180),
    "cfo": (-MAX_FFT_LEN, MAX_FFT_LEN),
    "power_db": (-300, 100),
    "delay": (0, MAX_FFT_LEN),
}
_PULSE_REACH = 8  # samples


def default_angles(users: int) -> list[float]:
    if users <= len(_PAPER_ANGLES):
        return sorted(_PAPER_ANGLES[:users])
    return np.degrees(np.arccos(np.linspace(0.9, -0.9, users))).tolist()


@dataclass(frozen=True)
class OneRingModel:
    """Each user is ringed by scatterers, so its rays reach the array from a narrow sector.

    Each of `taps` equally strong taps (the format's `channel_taps` by default) sums `rays` plane
    waves from within `spread` degrees either side of the user's angle. The user is offset by `cfo`
    subcarrier spacings and arrives `delay` samples late, which may be fractional.

    `angles`, `spread`, `cfo`, `power_db` and `delay` each take one number for all users, or a list
    with one entry per user. An entry may be a range (low, high) that every frame draws from. For
    `cfo` alone, as in the other models, a bare tuple is one range for all users. By default the
    users stand apart, at the paper's angles, doubled on an array that sees all round.
    """

    array: Array
    angles: PerUser | None = None
    spread: PerUser = 5.0
    cfo: PerUser = (-0.2, 0.2)
    power_db: PerUser = 0.0
    delay: PerUser = 0.0
    taps: int | None = None
    rays: int = 32

    def __post_init__(self) -> None:
        object.__setattr__(self, "array", as_array(self.array))
        for name in _RANGES:
            if name != "angles" or self.angles is not None:
                object.__setattr__(self, name, _checked(name, getattr(self, name), self.array))
        if self.taps is not None:
            object.__setattr__(self, "taps", check_integer("taps", self.taps, 1, MAX_FFT_LEN))
        object.__setattr__(self, "rays", check_integer("rays", self.rays, 1, 4096))

    @property
    def antennas(self) -> int:
        return self.array.antennas

    def draw(self, fmt: FrameFormat, rng: np.random.Generator, frame: int) -> StaticChannel:
        users = len(fmt.users)
        shape = (users, self.taps or fmt.channel_taps, self.rays)
        if np.prod(shape) * self.antennas > MAX_FRAME_SAMPLES:
            raise InputError("the one-ring channel is too large; use fewer taps or rays")
        angles, spread, cfo, power_db, delay = (self._draw(name, users, rng) for name in _RANGES)
        directions = angles[:, None, None] + spread[:, None, None] * rng.uniform(-1, 1, shape)
        gains = rayleigh(rng, shape)
        gains *= np.sqrt(10 ** (power_db / 10) / (shape[1] * shape[2]))[:, None, None]
        if isinstance(self.array, LinearArray):  # Far fewer exponentials.
            cycles = self.array.spacing * np.cos(np.radians(directions))  # from antenna to antenna
            waves = np.empty((self.antennas, *shape), np.complex64)
            waves[0], waves[1:] = gains, np.exp(2j * np.pi * cycles)
            taps = np.moveaxis(np.cumprod(waves, axis=0, out=waves).sum(axis=-1), 0, -1)
        else:
            taps = (gains[..., None] * self.array.steering(directions)).sum(2, dtype=np.complex64)
        return StaticChannel(
            _delayed(taps, delay), fmt.fft_len, {"cfo": cfo, "doa": angles[:, None]}
        )

    def _draw(self, name: str, users: int, rng: np.random.Generator) -> np.ndarray:
        value = getattr(self, name)
        if value is None:
            value = across_view(default_angles(users), self.array)
        return np.array([draw_span(span, rng) for span in for_each_user(name, value, users)])


def _checked(name: str, value: Any, array: Array) -> Span | list[Span]:
    """A list if `value` has one entry per user."""
    low, high = array.field_of_view if name == "angles" else _RANGES[name]

    def span(entry: Any) -> Span:
        checked = check_span(name, entry, np.inf)
        if not low <= np.min(checked) <= np.max(checked) <= high:
            raise InputError(f"{name} must lie between {low:g} and {high:g}, not {entry}")
        return checked

    return check_offsets(value) if name == "cfo" else check_each(value, span)


def _delayed(taps: np.ndarray, delay: np.ndarray) -> np.ndarray:
    """Band-limited delays, without the part of the pulse that would come before time zero."""
    if not delay.any():
        return taps
    tail = _PULSE_REACH if (delay % 1).any() else 0
    lags = delay[:, None, None] + np.arange(taps.shape[1])
    times = np.arange(int(lags.max()) + 1 + tail)[:, None] - lags
    window = np.cos(np.pi / 2 * np.clip(times / _PULSE_REACH, -1, 1)) ** 2
    pulses = np.sinc(times) * window
    return (pulses / np.linalg.norm(pulses, axis=1, keepdims=True)) @ taps
