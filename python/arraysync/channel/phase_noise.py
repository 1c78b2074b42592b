"""An oscillator's phase noise, with a spectrum of one pole and one zero."""

import math
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, check_integer, check_number
from ..limits import MAX_FRAME_SAMPLES

# Beyond this correlation time, in samples, the pole cannot be told from one in double precision.
_LONGEST_CORRELATION = 1e9


@dataclass(frozen=True)
class PhaseNoise:
    """Phase noise of spectrum G·(1 + (f / `zero_hz`)²) / (1 + (f / `pole_hz`)²).

    G is `level_dbc`, in dBc/Hz on each side of the carrier. The default corners are those commonly
    quoted for IEEE 802.11ad. Sampled at `sample_rate`, the noise is a first-order autoregression
    plus a white floor.
    """

    level_dbc: float = -85.0
    sample_rate: float = 1.76e9
    pole_hz: float = 1e6
    zero_hz: float = 100e6

    def __post_init__(self) -> None:
        object.__setattr__(self, "level_dbc", check_number("level_dbc", self.level_dbc, -300, 0))
        for name in ("sample_rate", "pole_hz", "zero_hz"):
            object.__setattr__(self, name, check_number(name, getattr(self, name), 1e-3, 1e18))
        if self.zero_hz < self.pole_hz:
            raise InputError("the phase noise's zero_hz lies below its pole_hz; swap them")
        lowest = self.sample_rate / (2 * math.pi * _LONGEST_CORRELATION)
        if self.pole_hz < lowest:
            raise InputError(f"pole_hz is too low for this sample rate; use {lowest:.2g} or more")

    @property
    def correlation(self) -> float:
        """Between neighbouring samples of the autoregression."""
        return math.exp(-2 * math.pi * self.pole_hz / self.sample_rate)

    @property
    def variance(self) -> float:
        """Of the autoregression, in rad². It keeps the level at G for any sample rate."""
        white_equivalent = 10 ** (self.level_dbc / 10) * self.sample_rate - self.floor
        return white_equivalent * math.tanh(math.pi * self.pole_hz / self.sample_rate)

    @property
    def floor(self) -> float:
        """The variance of the white part, in rad²."""
        return 10 ** (self.level_dbc / 10) * self.sample_rate * (self.pole_hz / self.zero_hz) ** 2

    def draw(self, samples: int, rng: np.random.Generator | int) -> np.ndarray:
        """The phase, in radians, at `samples` consecutive samples."""
        samples = check_integer("samples", samples, 0, MAX_FRAME_SAMPLES)
        return PhaseNoiseSource(self, np.random.default_rng(rng)).take(samples)


class PhaseNoiseSource:
    """One endless trajectory. It is the same however it is cut into pieces."""

    def __init__(self, model: PhaseNoise, rng: np.random.Generator) -> None:
        self._model, self._rng = model, rng
        self._state = model.correlation * math.sqrt(model.variance) * rng.standard_normal(1)

    def take(self, samples: int) -> np.ndarray:
        from scipy.signal import lfilter  # Slow to import, and receivers do not need it.

        if samples == 0:
            return np.zeros(0)
        model, (drive, white) = self._model, self._rng.standard_normal((samples, 2)).T
        gain = math.sqrt(model.variance * (1 - model.correlation**2))
        slow, self._state = lfilter([gain], [1, -model.correlation], drive, zi=self._state)
        return slow + math.sqrt(model.floor) * white
