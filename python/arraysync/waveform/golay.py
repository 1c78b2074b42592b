"""The Golay sequence that serves as a timing preamble."""

import numpy as np

GA64_DELAYS = (2, 1, 4, 8, 16, 32)
GA64_WEIGHTS = (1, 1, -1, -1, 1, -1)


def ga64() -> np.ndarray:
    """IEEE 802.11ad's Ga64: 64 samples of ±1."""
    a = b = np.eye(1, 64)[0]
    for delay, weight in zip(GA64_DELAYS, GA64_WEIGHTS, strict=True):
        delayed = np.roll(b, delay)
        a, b = weight * a + delayed, weight * a - delayed
    return a[::-1].astype(np.complex64)
