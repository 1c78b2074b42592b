"""The stream's DC offset, averaged over many frames and the gaps between them."""

import numpy as np

from ... import _kernels
from ...waveform.format import FrameFormat
from .history import History

# The average fades over this many samples, so that it follows a radio that warms up.
_MEMORY = 1 << 16
# A stretch of n random samples has a mean of 1/n of their power. An offset must be this many
# times more.
_SIGNIFICANCE = 8.0
# Unscrambled payload can give carrier 0 a steady mean, of up to this many times a carrier's power.
_CARRIER_0_PEAK = 2.0
# No gap counts for more than one this far below the frame, which bounds noiseless ones.
_QUIETEST_GAP = 1e-4
_SHORTEST_GAP = 8
#: No more of a gap, or of a payload, is measured.
LONGEST_GAP, _LONGEST_PAYLOAD = 256, 1024


class DcTracker:
    """Weighs each stretch by the inverse of its variance, so that gaps outweigh payload.

    Training is left out, as its own mean is the same in every frame and would not average away.
    """

    def __init__(self, fmt: FrameFormat, antennas: int) -> None:
        first = fmt.frame_len - fmt.data_symbols * fmt.symbol_len if fmt.data_symbols else 0
        self._payload = first, min(first + _LONGEST_PAYLOAD, fmt.frame_len)
        used = any(0 in user.carriers for user in fmt.users)
        self._own_share = _CARRIER_0_PEAK * used / fmt.fft_len
        self._none = np.zeros((1, antennas), np.complex64)
        self.reset()

    def reset(self) -> None:
        self._sum = np.zeros(self._none.shape, complex)
        self._weight = self._samples = 0.0

    def update(self, history: History, gap_first: int, cut: int) -> np.ndarray:
        """The offset (1, antennas) of the frame at `cut`, which follows a gap from `gap_first`."""
        variance = self._add(history.read(cut + self._payload[0], cut + self._payload[1]), 0.0)
        if cut - gap_first >= _SHORTEST_GAP and variance:
            self._add(history.read(gap_first, cut), _QUIETEST_GAP * variance)
        if not self._weight:
            return self._none
        offset = self._sum / self._weight
        doubt = (_SIGNIFICANCE + self._own_share * self._samples) / self._weight
        return offset if np.vdot(offset, offset).real > doubt else self._none

    def _add(self, stretch: np.ndarray, least_variance: float) -> float:
        """Average `stretch` in, and give its variance; zero if it is blank or not finite."""
        mean, power = _kernels.antenna_moments(stretch[None])
        total = sum(power[0].tolist())
        if not 0 < total < np.inf:
            return 0.0
        variance = max(total - float(np.vdot(mean, mean).real), least_variance, 1e-12 * total)
        fade, weight = _MEMORY / (_MEMORY + len(stretch)), len(stretch) / variance
        self._sum = fade * self._sum + weight * mean
        self._weight = fade * self._weight + weight
        self._samples = fade * self._samples + len(stretch)
        return variance
