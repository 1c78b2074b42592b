"""The band that a format takes up, as fractions of its sample rate."""

import numpy as np

from ..waveform.format import FrameFormat


def occupied_band(fmt: FrameFormat) -> tuple[float, float]:
    """The outer edges of a format's lowest and highest carriers."""
    used = ((fmt.reference != 0) | fmt.data).any(axis=(0, 1))
    centres, half = np.fft.fftfreq(fmt.fft_len, 1)[used], 0.5 / fmt.fft_len
    return max(float(centres.min()) - half, -0.5), float(centres.max()) + half
