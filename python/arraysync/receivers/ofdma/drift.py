"""Offsets from how the constellation turns between symbols, without knowing the data.

Both papers look inside single symbols. A frame is many times longer, and so measures frequency far
better, but ambiguously: their estimate picks the right one of its answers.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ... import _kernels
from ...algebra import limit, phasors_of_cycles
from ...waveform.format import FrameFormat
from .assignment import Assignment


class Payload(NamedTuple):
    """Statistics of the data symbols that need no decisions."""

    power: np.ndarray  #: (frames, slots): the mean of |x|², and zero on guard carriers
    fourth: np.ndarray  #: (frames, slots): that of |x|⁴
    #: (frames, users, bins). The fourth power of a QAM carrier (the square of BPSK) holds a tone at
    #: that multiple of the offset.
    periodograms: np.ndarray


def measure_payload(fmt: FrameFormat, assignment: Assignment, values: np.ndarray) -> Payload:
    """That of the data symbols, with which `values` (frames, symbols, slots) end."""
    first, bins = values.shape[1] - fmt.data_symbols, 1 << (2 * fmt.data_symbols - 1).bit_length()
    moments, periodograms = _kernels.measure_tones(
        assignment.kernel, values, first, _order(fmt) == 4, bins
    )
    return Payload(moments[:, 0], moments[:, 1], periodograms)


def _order(fmt: FrameFormat) -> int:
    return min(len(fmt.constellation.points), 4)


def is_steady(fmt: FrameFormat, payload: Payload, noise: np.ndarray) -> np.ndarray:
    """(frames,): false where carriers fade from symbol to symbol, which doubles kurtosis."""
    symbols, mean, fourth = fmt.data_symbols, payload.power, payload.fourth
    if symbols < 2:
        return np.ones(len(mean), bool)
    squared_mean = (symbols * mean**2 - fourth) / (symbols - 1)  # unbiased
    kurtosis = np.mean(np.abs(fmt.constellation.points) ** 4)
    signal_squared = np.maximum(mean - noise, 0) ** 2
    excess = fourth - 2 * squared_mean + (2 - kurtosis) * signal_squared
    return excess.sum(axis=1) < 0.5 * kurtosis * signal_squared.sum(axis=1)


def measure_drift(
    fmt: FrameFormat, assignment: Assignment, payload: Payload, cfo: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far the offsets (frames, users) lie beyond `cfo`, within `reach`, and their variances.

    The variance is infinite where there is no tone, as on a channel that changes.
    """
    symbols, scale = fmt.data_symbols, fmt.fft_len / (_order(fmt) * fmt.symbol_len)
    if symbols < 2:
        return np.zeros(cfo.shape), np.full(cfo.shape, np.inf)
    lags = np.arange(symbols)
    correlation = scipy.fft.ifft(payload.periodograms)[..., :symbols]
    correlation = correlation * phasors_of_cycles(-cfo[..., None] / scale * lags)
    correlation[..., 0] = 0

    trials = scipy.fft.fftfreq(4 * symbols)  # cycles a symbol
    near = np.abs(trials) <= reach[..., None] / scale + 1 / symbols
    levels = scipy.fft.fft(correlation, 4 * symbols).real
    cycles = trials[np.where(near, levels, -np.inf).argmax(axis=-1)]
    for _ in range(3):  # Newton's method on the periodogram
        turned = correlation * phasors_of_cycles(-cycles[..., None] * lags)
        slope, curvature = (turned.imag * lags).sum(axis=-1), (turned.real * lags**2).sum(axis=-1)
        cycles = cycles + limit(slope / (2 * np.pi * curvature), 0.25 / symbols)

    energies = symbols * payload.fourth.astype(float)
    total = assignment.user_sums(energies)
    carriers = total**2 / assignment.user_sums(energies**2)  # as if they were equally strong
    coherence = np.minimum(2 * turned.real.sum(axis=-1) / ((symbols - 1) * total), 1 - 1e-6)
    found = coherence * np.sqrt(carriers * symbols * (symbols - 1)) > 5.5
    snr = coherence / (1 - coherence)
    variance = 6 * (1 + 1 / (snr * symbols)) / (snr * carriers * symbols * (symbols**2 - 1))
    variance = np.where(found, variance * (scale / (2 * np.pi)) ** 2, np.inf)
    return np.where(found, cycles * scale, 0), variance
