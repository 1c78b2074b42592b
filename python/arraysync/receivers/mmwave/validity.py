"""Tells a frame of this format from noise, a tone or another waveform."""

import numpy as np
import scipy.fft
import scipy.special

from .layout import power
from .taps import TapBasis
from .training import Fit

# For one trial. The search and the phase fit give noise many trials in each frame.
_FALSE_ALARM_RATE = 1e-10
# A channel spreads its energy over at least this share of the carriers. A tone does not.
_LEAST_OCCUPANCY = 0.1


class FrameCheck:
    """A channel is compact in delay, spread in frequency, and leaves no offset behind."""

    def __init__(self, basis: TapBasis, chains: int) -> None:
        self._basis = basis
        freedom = 2 * chains * (basis.carriers * len(basis.training) - len(basis.delays))
        self._core_level, self._basis_level, self._tap_level = (
            scipy.special.fdtri(2 * chains * taps, freedom, 1 - _FALSE_ALARM_RATE)
            for taps in (basis.core, len(basis.delays), 1)
        )

    def __call__(self, fit: Fit) -> np.ndarray:
        basis = self._basis
        levels = power(basis.coefficients(fit.matched)).mean(axis=1)
        carriers = power(fit.matched).mean(axis=1) * basis.inverse_energy
        # Another waveform may repeat from symbol to symbol, and then fills all delays alike.
        outside = basis.carriers - len(basis.delays)
        if outside >= 8:
            rest = (carriers.sum(axis=1) - levels.sum(axis=1)) / outside
            levels /= np.maximum(rest, 1)[:, None]
        compact = (
            (levels[:, : basis.core].mean(axis=1) > self._core_level)
            | (levels.mean(axis=1) > self._basis_level)
            | (levels.max(axis=1) > self._tap_level)
        )
        shares = carriers / carriers.sum(axis=1, keepdims=True)
        spread = (shares**2).sum(axis=1) * basis.carriers * _LEAST_OCCUPANCY < 1
        return compact & spread & self._centred(fit)

    def _centred(self, fit: Fit) -> np.ndarray:
        """False where the fit is a sidelobe of an offset beyond the search."""
        windows = fit.correlation.reshape(len(fit.correlation), *self._basis.training.shape)
        return power(scipy.fft.fft(windows)).sum(axis=1).argmax(axis=1) == 0
