"""Follows one user's common phase and timing drift through the equalised symbols of a frame."""

import sys
from typing import NamedTuple

import numpy as np

from .. import _kernels
from ..waveform.format import FrameFormat

_PHASE_NOISE = 0.03**2  # rad² a symbol
_CLOCK_ERROR = 30e-6


class PhaseTrack(NamedTuple):
    decisions: np.ndarray  #: (frames, symbols, fft_len), with the pilots; zero on unused carriers
    phases: np.ndarray  #: (frames, symbols), in radians and unwrapped
    delays: np.ndarray  #: (frames, symbols), in samples


class PhaseTracker:
    def __init__(self, fmt: FrameFormat, user: int = 0, decided: int = sys.maxsize) -> None:
        """Only the first `decided` symbols get decisions."""
        self._decided = decided
        self._format = fmt
        self._used = np.isin(np.arange(fmt.fft_len), fmt.users[user].carriers)
        pilots, points = np.zeros(fmt.fft_len, np.complex64), fmt.constellation
        pilots[fmt.users[user].pilot_carriers] = fmt.users[user].pilot_symbols
        self.kernel = _kernels.PhaseTracker(
            pilots,
            points.step,
            points.top,
            real=points.bits == 1,
            phase_noise=_PHASE_NOISE,
            clock_error=_CLOCK_ERROR * fmt.symbol_len,
        )

    def __call__(
        self, symbols: np.ndarray, snr: np.ndarray, cfo_variance: np.ndarray, lead: float = 1
    ) -> PhaseTrack:
        """Correct `symbols` (frames, symbols, fft_len), C-ordered complex64, in place.

        `snr` (frames, fft_len) is each carrier's after equalising, and `cfo_variance` (frames,)
        that of the offset already removed. The first symbol comes `lead` symbols after the time
        for which the channel was estimated. Carriers that the user leaves empty become zero.
        """
        if not symbols.size:
            return PhaseTrack(symbols.copy(), *np.zeros((2, *symbols.shape[:2])))
        radians = 2 * np.pi * self._format.symbol_len / self._format.fft_len
        rate_variance = cfo_variance * radians**2
        track = self.kernel.track(
            symbols, snr * self._used, rate_variance, lead, min(self._decided, symbols.shape[1])
        )
        return PhaseTrack(*track)
