"""The burst by which a base station tells its users when a period begins."""

from functools import cache

import numpy as np

from ..waveform.constellation import constellation
from ..waveform.format import FrameFormat
from ..waveform.presets import fixed_bytes
from ..waveform.transmitter import Transmitter

_SYMBOLS, _FFT_LEN, _CP_LEN, _EDGE_CARRIER = 4, 64, 16, 26
# Leaves room for the peaks below a radio's full scale.
_GAIN = 10 ** (-15 / 20)
# Zeros that carry the last samples through the radio's filters.
_TAIL = 32


@cache
def beacon_format() -> FrameFormat:
    """Four training symbols that differ from each other and from every preset's."""
    points = constellation("qpsk").points[fixed_bytes("beacon", _SYMBOLS * _FFT_LEN) % 4]
    carriers = np.abs(np.fft.fftfreq(_FFT_LEN, 1 / _FFT_LEN))
    reference = points.reshape(1, _SYMBOLS, _FFT_LEN) * (
        (carriers > 0) & (carriers <= _EDGE_CARRIER)
    )
    return FrameFormat.from_grid(reference, np.zeros(reference.shape, bool), cp_len=_CP_LEN)


def beacon_burst() -> np.ndarray:
    modulator = Transmitter(beacon_format())
    samples = modulator.modulate(np.zeros((1, 1, 0, _FFT_LEN)))[0, :, 0]
    return np.pad(np.float32(_GAIN) * samples, (0, _TAIL))
