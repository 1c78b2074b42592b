"""Offsets from how the constellation turns between symbols, without knowing the data.

Both papers look inside single symbols. A frame is many times longer, and so measures frequency far
better, but ambiguously: their estimate picks the right one of its answers.
"""

import numpy as np
import scipy.fft

from ...waveform.format import FrameFormat
from ..algebra import energy, phasors_of_cycles
from .assignment import Assignment


def measure_drift(
    fmt: FrameFormat, assignment: Assignment, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The offsets (frames, users) left in `values` (frames, slots, symbols), and their variances.

    The fourth power of a QAM carrier (the square of BPSK) holds a tone at that multiple of the
    offset. The variance is infinite where there is none, as on a channel that changes.
    """
    symbols, order = values.shape[-1], min(len(fmt.constellation.points), 4)
    if symbols < 2:
        shape = (len(values), assignment.users)
        return np.zeros(shape), np.full(shape, np.inf)
    squares = values * values
    # Weighting by power, not by its square, keeps a few strong carriers from deciding alone.
    tones = squares if order == 2 else squares * squares / np.maximum(np.abs(squares), 1e-30)
    tones = tones * assignment.used[:, None]
    spectra = scipy.fft.fft(tones, 2 * symbols)
    lags = np.arange(1, symbols)
    correlation = scipy.fft.ifft(assignment.user_sums(np.abs(spectra) ** 2)).take(lags, axis=-1)

    grid = np.arange(-2 * symbols, 2 * symbols) / (4 * symbols)  # cycles a symbol
    cycles = grid[(correlation @ phasors_of_cycles(-np.outer(lags, grid))).real.argmax(axis=-1)]
    for _ in range(3):  # Newton's method on the periodogram
        turned = correlation * phasors_of_cycles(-cycles[..., None] * lags)
        slope, curvature = (turned.imag * lags).sum(axis=-1), (turned.real * lags**2).sum(axis=-1)
        cycles = cycles + (slope / (2 * np.pi * curvature)).clip(-0.25 / symbols, 0.25 / symbols)

    energies = energy(tones, 2).astype(float)
    total = assignment.user_sums(energies)
    carriers = total**2 / assignment.user_sums(energies**2)  # as if they were equally strong
    coherence = np.minimum(2 * turned.real.sum(axis=-1) / ((symbols - 1) * total), 1 - 1e-6)
    significant = coherence * np.sqrt(carriers * symbols * (symbols - 1)) > 5.5
    snr = coherence / (1 - coherence)
    variance = 6 * (1 + 1 / (snr * symbols)) / (snr * carriers * symbols * (symbols**2 - 1))
    scale = fmt.fft_len / (order * fmt.symbol_len)
    found = significant & np.isfinite(cycles)
    variance = np.where(found, variance * (scale / (2 * np.pi)) ** 2, np.inf)
    return np.where(found, cycles * scale, 0), variance
