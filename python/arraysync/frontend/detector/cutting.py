"""Copies the frames that were found out of the stream, free of DC and of the coarse offset."""

import math
import weakref

import numpy as np

from ... import _kernels
from ...waveform.format import FrameFormat
from .history import History

#: No more of a gap, or of a payload, is measured for DC.
LONGEST_GAP, _LONGEST_PAYLOAD = 256, 1024
# Unscrambled payload can give carrier 0 a steady mean, of up to this many times a carrier's power.
_CARRIER_0_PEAK = 2.0
_RECYCLED_SAMPLES = 1 << 21


def epoch_len(frame_len: int, hop: int) -> int:
    """DC is averaged over the last one or two of these. It is `hop` times a power of two."""
    return hop << (math.ceil(max(64 * frame_len, 1 << 16) / hop) - 1).bit_length()


class Cutter:
    def __init__(self, fmt: FrameFormat, antennas: int, epoch: int) -> None:
        self._shape, self._fft_len = (fmt.frame_len, antennas), fmt.fft_len
        # Training is not measured: its own mean is the same in every frame, and never averages out.
        first = int(fmt.body_starts[fmt.training_symbols]) - fmt.cp_len if fmt.data_symbols else 0
        end = min(first + _LONGEST_PAYLOAD, fmt.frame_len)
        own_share = _CARRIER_0_PEAK * any(0 in user.carriers for user in fmt.users) / fmt.fft_len
        self._kernel = _kernels.FrameCutter(antennas, fmt.frame_len, first, end, own_share, epoch)
        self._bytes = np.empty(0, np.uint8).data
        self._lent: weakref.ref[np.ndarray] | None = None

    def reset(self) -> None:
        self._kernel.reset()

    def __call__(
        self, history: History, places: np.ndarray, cfo: np.ndarray, room: np.ndarray | None
    ) -> np.ndarray:
        """The frames at `places`, rows of `FramePlace`, less `cfo`; in `room` if they fit."""
        shape = (len(places), *self._shape)
        count = math.prod(shape)
        turned = cfo.any()
        fits = room is not None and room.size >= count and not turned
        memory = room.reshape(-1)[:count] if room is not None and fits else self._recycled(count)
        frames = memory.reshape(shape)
        if count:  # A flowgraph's buffer lies outside the cache.
            self._kernel.cut(*history.buffers, history.seam, places, frames, past_cache=fits)
        if not turned:
            return frames
        cycles = np.repeat(cfo[:, None] / self._fft_len, shape[2], axis=1)
        return _kernels.derotate(frames[:, None], cycles, np.zeros(1))[:, 0]

    def _recycled(self, count: int) -> np.ndarray:
        """The last array's memory, once nothing views it: fresh pages cost more than the cut."""
        if not 0 < count <= _RECYCLED_SAMPLES:
            return np.empty(count, np.complex64)
        if len(self._bytes) < 8 * count or (self._lent and self._lent() is not None):
            self._bytes = np.empty(8 * count, np.uint8).data
        array = np.frombuffer(self._bytes, np.complex64, count)
        self._lent = weakref.ref(array)
        return array
