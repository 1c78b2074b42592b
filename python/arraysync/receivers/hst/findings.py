"""What each way of receiving a frame gives."""

from dataclasses import dataclass

import numpy as np

from ...backend.measure import Delivery
from ...backend.records import PerFrame


@dataclass
class Findings(PerFrame):
    valid: np.ndarray  #: (frames,)
    reason: np.ndarray  #: (frames,)
    offsets: np.ndarray  #: (frames, 2): Doppler and oscillator offset
    variance: np.ndarray  #: (frames, 2), of the offsets
    noise: np.ndarray  #: (frames,): its share of the power received
    delivery: Delivery
    taps: np.ndarray  #: (frames, antennas, shapes), in the first training symbol
    calibration: np.ndarray  #: (frames, subarrays)
    followed: np.ndarray  #: (frames,): by the field's filter


TOO_FAST = (
    "fast channel: it changes within a symbol in a way that this array and method cannot follow; "
    "check the spacing, the antennas' order and the calibration"
)


def normalise_gains(gains: np.ndarray) -> np.ndarray:
    """Subarray gains (frames, subarrays) with unit mean power, and no phase on the first."""
    scale = np.sqrt(np.mean(np.abs(gains) ** 2, axis=1, keepdims=True))
    return (gains * np.exp(-1j * np.angle(gains[:, :1])) / scale).astype(np.complex64)
