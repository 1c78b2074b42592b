"""Tells a frame of this format from noise, a tone or another waveform."""

import numpy as np
import scipy.special

from ... import _kernels
from ...algebra import column_energy, transform
from .taps import TapBasis
from .times import SampleTimes
from .training import Fit

# For one trial. The search gives noise many trials in each frame.
_FALSE_ALARM_RATE = 1e-9
# A channel spreads its energy over at least this share of the carriers, and a tone does not. Less
# than `_CLEAR` times above the threshold, it must spread half as evenly as noise does.
_LEAST_OCCUPANCY, _CLEAR = 0.1, 3
# More offset than this, in subcarrier spacings, left inside the symbols is not phase noise.
_LARGEST_REMAINDER = 0.25


class FrameCheck:
    """A channel is compact in delay, spread in frequency, and leaves no offset behind."""

    def __init__(self, frame: SampleTimes, basis: TapBasis, chains: int) -> None:
        self._basis, self._times, self._chains = basis, frame.training_times, chains
        freedom = 2 * chains * (basis.carriers * len(basis.training) - len(basis.delays))
        self._thresholds = [
            scipy.special.fdtri(2 * chains * taps, freedom, 1 - _FALSE_ALARM_RATE)
            for taps in (basis.core, len(basis.delays), 1)
        ]

    def __call__(self, fit: Fit) -> np.ndarray:
        carriers = self._basis.carrier_levels(fit.first_matched)
        energy = carriers.sum(axis=1)
        margin = self._compactness(fit, energy)
        occupancy = 1 / (((carriers / energy[:, None]) ** 2).sum(axis=1) * self._basis.carriers)
        least = np.where(margin > _CLEAR, _LEAST_OCCUPANCY, self._chains / (self._chains + 1) / 2)
        return (margin > 1) & (occupancy > least) & self._centred(fit)

    def _compactness(self, fit: Fit, energy: np.ndarray) -> np.ndarray:
        """The level in the format's taps, in the prefix or in one tap, over its threshold."""
        basis = self._basis
        levels = column_energy(basis.coefficients(fit.first_matched)) / self._chains
        # Another waveform may repeat from symbol to symbol, and then fills all delays alike.
        if (outside := basis.carriers - len(basis.delays)) >= 8:
            levels /= np.maximum((energy - levels.sum(axis=1)) / outside, 1)[:, None]
        found = levels[:, : basis.core].mean(axis=1), levels.mean(axis=1), levels.max(axis=1)
        return (np.transpose(found) / self._thresholds).max(axis=1)

    def _centred(self, fit: Fit) -> np.ndarray:
        """False where the fit is an alias or a sidelobe of an offset beyond the search."""
        turns = np.outer(fit.slope, self._times)
        turns -= fit.measured_at
        unit = np.ones((len(turns), 1, 1), np.complex64)
        windows = _kernels.unwind_and_mix(fit.correlation[:, None], turns, unit)
        windows = windows.reshape(-1, *self._basis.training.shape)
        half = windows.shape[2] // 2
        turn = (windows[..., :half].sum(axis=2).conj() * windows[..., half:].sum(axis=2)).sum(
            axis=1
        )
        peak = column_energy(transform(windows, in_place=True)).argmax(axis=1)
        return (peak == 0) & (np.abs(np.angle(turn)) < np.pi * _LARGEST_REMAINDER)
