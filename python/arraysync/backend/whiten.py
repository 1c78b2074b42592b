"""Interference rejection in space and frequency at once, by multichannel linear prediction.

Whatever the last few snapshots predict of the next one is taken out of it, and the rest is made
white across the antennas. That removes tones and narrow bands even on one antenna, and a jammer
with echoes, which no single set of antenna weights can null. It lengthens every channel by the
predictor's order, so the frames remain frames of their format.
"""

import numpy as np

from ..algebra import adjoint, energy
from .demodulate import Windows
from .records import Frames

_MOST_COLUMNS = 80
#: Beyond this many antennas, the nulls of `Noise` are all that the samples can support.
MOST_ANTENNAS = 16
_SAMPLES_A_COLUMN = 4
_LOADING = 1e-6
#: Noise whose successive samples correlate less than this gains little from being predicted.
_CORRELATED = 0.2
_LAGS = 4


def is_correlated(residual: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """(frames,): whether a `residual` (frames, rows, antennas) is clearly not white in time.

    The fit, which left it `freedom` dimensions, has coloured it a little.
    """
    sums = [(residual[:, n:] * residual[:, :-n].conj()).sum(axis=(1, 2)) for n in range(1, _LAGS)]
    by_chance = np.sqrt(12 / residual[0].size)
    by_fit = (residual.shape[1] - freedom) / freedom / 2
    return np.abs(sums).max(axis=0) > (max(_CORRELATED, by_chance) + by_fit) * energy(residual)


def lagged_samples(windows: Windows, frames: Frames, symbols: np.ndarray, rows: int) -> np.ndarray:
    """The windows of `symbols`, and beside them as many earlier snapshots as `rows` can support."""
    columns = min(rows // _SAMPLES_A_COLUMN, _MOST_COLUMNS - frames.antennas)
    order = min(columns // frames.antennas, (windows.format.cp_len - windows.advance) // 2)
    return np.concatenate([windows.samples(frames, symbols, n) for n in range(order + 1)], axis=2)


def whitened(frames: Frames, lagged: np.ndarray, freedom: np.ndarray) -> Frames:
    """`frames` through the filter that whitens `lagged`, which has `freedom` (frames,) dimensions.

    `lagged` is from `lagged_samples`, less anything that should pass. Each frame gets the order
    with the least expected error on new samples.
    """
    antennas = frames.antennas
    products = adjoint(lagged).astype(complex) @ lagged
    diagonal = np.einsum("fii->fi", products)
    diagonal += _LOADING * (diagonal.real.mean(axis=1, keepdims=True) + 1)
    weights = np.zeros((len(frames), lagged.shape[2], antennas), complex)
    least, longest = np.full(len(frames), np.inf), lagged.shape[2] // antennas - 1
    for order in sorted({0, longest, *(1 << n for n in range(longest.bit_length()))}):
        size = order * antennas
        past, now = slice(antennas, antennas + size), slice(antennas)
        predictor = np.linalg.solve(products[:, past, past], products[:, past, now])
        root = np.linalg.cholesky(products[:, now, now] - products[:, now, past] @ predictor)
        # Twice Akaike's penalty, since a longer filter also uses up the prefix.
        penalty = 2 * antennas * np.log((freedom + size) / np.maximum(freedom - size, 1e-3))
        cost = 2 * np.log(np.einsum("fii->fi", root).real).sum(axis=1) + penalty
        better, least = cost < least, np.fmin(cost, least)
        across = adjoint(np.linalg.inv(root[better]))
        weights[better, now], weights[better, past] = across, -predictor[better] @ across
    return _filtered(frames, weights.astype(np.complex64))


def _filtered(frames: Frames, weights: np.ndarray) -> Frames:
    samples = frames.samples * frames.gain[:, None, None]
    first, *earlier = np.split(weights, weights.shape[1] // frames.antennas, axis=1)
    out = samples @ first
    for lag, matrix in enumerate(earlier, 1):
        if matrix.any():
            out[:, lag:] += samples[:, :-lag] @ matrix
    # The filter has no past at the frame's start, and lets all interference through there.
    out[:, : len(earlier)] *= np.arange(len(earlier))[:, None] >= _orders(earlier, len(out))
    return Frames(out, (energy(out) / out[0].size) ** -0.5, frames.reference, frames.occupied)


def _orders(matrices: list[np.ndarray], frames: int) -> np.ndarray:
    return sum((m.any(axis=(1, 2)) for m in matrices), np.zeros(frames, int))[:, None, None]
