"""Weights each channel of a stream and moves it in time, keeping every sample's index."""

import numpy as np
import scipy.special

from .. import _kernels

#: In samples, either way.
MAX_DELAY = 64
# This windowed sinc errs by under -70 dB up to 0.42 of the sample rate.
_REACH, _KAISER_BETA = 16, 7.8
_HISTORY = MAX_DELAY + _REACH


class ChannelFilter:
    """out[n, m] = weight[m] · in[n + advance[m], m], with the same result however it is cut.

    An output waits for the later samples that it needs, so output trails input until the last call.
    """

    def __init__(self, antennas: int) -> None:
        self._antennas = antennas
        self.set(np.ones(antennas), np.zeros(antennas))
        self.reset()

    def reset(self) -> None:
        #: How many samples have come out.
        self.produced = 0
        # Enough samples before the next output for any advance, then those that wait.
        self._held: np.ndarray = np.zeros((_HISTORY, self._antennas), np.complex64)

    def set(self, weights: np.ndarray, advances: np.ndarray) -> None:
        whole = np.floor(advances).astype(np.intp)
        fraction = (advances - whole)[:, None]
        time = np.arange(1 - _REACH, _REACH + 1) - fraction
        window = scipy.special.i0(_KAISER_BETA * np.sqrt(1 - (time / _REACH) ** 2))
        taps = np.sinc(time) * window / scipy.special.i0(_KAISER_BETA)
        self._taps = np.where(fraction == 0, time == 0, taps).astype(np.float32)
        self._first = _HISTORY + whole + 1 - _REACH
        self._nearest = _HISTORY + np.round(advances).astype(np.intp)
        self._weights = weights.astype(np.complex64)
        self._lookahead = max(int(np.max(whole + _REACH * (fraction[:, 0] > 0))), 0)

    def process(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        """The outputs that `samples` complete. With `last`, all the rest."""
        silence = np.zeros((self._lookahead * last, self._antennas))
        known = np.concatenate([self._held, samples, silence], dtype=np.complex64)
        count = max(len(known) - _HISTORY - self._lookahead, 0)
        self._held = known[count:].copy()
        self.produced += count
        if np.isfinite(known.view(np.float32)).all():
            return _kernels.filter_channels(known, self._first, self._taps, self._weights, count)
        # A bad sample stays one bad sample, so that it costs no neighbouring frame.
        bad = ~np.isfinite(known)
        known[bad] = 0
        out = _kernels.filter_channels(known, self._first, self._taps, self._weights, count)
        out[np.take_along_axis(bad, np.arange(count)[:, None] + self._nearest, axis=0)] = np.nan
        return out
