"""Finds where a payload changes, without decisions, which say little once many of them fail.

A step in gain moves the symbols' mean power. Lost samples and a slip of the phase take the shape
out of the constellation, and with it their mean fourth power (the square of BPSK).
"""

from functools import cache

import numpy as np
import scipy.special

from ..algebra import power
from ..waveform.constellation import MODULATIONS, constellation
from .cells import Cells
from .measure import DOUBTFUL, Delivery

#: Of a payload that does not change being taken for one that does.
_FALSE_ALARM = 1e-4
#: Smaller changes, as shares of the moment, move no point out of 64-QAM's decision region.
_LEAST_POWER_CHANGE, _LEAST_SHAPE_CHANGE = 0.25, 0.15
#: Random data has this many times its expected squared mean in one symbol of a thousand.
_PADDED = 7


def find_changes(cells: Cells, delivery: Delivery, wanted: np.ndarray) -> np.ndarray:
    """(frames, users): the first payload symbol that is unlike those before it, or zero."""
    found, fmt = np.zeros(wanted.shape, int), cells.format
    doubtful = wanted & (delivery.distance > DOUBTFUL) & (fmt.data_symbols > 1)
    for user in np.flatnonzero(doubtful.any(axis=0)):
        frames, data = np.flatnonzero(doubtful[:, user]), fmt.data[user, fmt.payload_symbols]
        own = np.flatnonzero(data.any(axis=0))
        symbols = delivery.symbols[frames, user].take(own, axis=2)
        noise = delivery.noise_variance[frames, user].take(own, axis=2)
        moments = _moments()[cells.modulations[user, cells.payload]]
        found[frames, user] = _find(symbols, noise, data[:, own] & (symbols != 0), *moments.T)
    return found


def _find(
    symbols: np.ndarray, noise: np.ndarray, data: np.ndarray, square: np.ndarray, fourth: np.ndarray
) -> np.ndarray:
    """`square` and `fourth` are what each symbol's constellation gives, the first if it can."""
    weights = data / (1 + noise) ** 2
    powers, squares = power(symbols), symbols * symbols
    # Padding repeats one point, and so has moments of its own.
    sums = (weights * symbols).sum(axis=2)
    weights *= (power(sums) < _PADDED * (weights**2 * powers).sum(axis=2))[..., None]
    of_square, of_fourth = (np.where(m, 1 / m, 0)[:, None] for m in (square, fourth))
    shapes = squares.real * of_square + (squares * squares).real * of_fourth
    has_shape = (square + fourth != 0)[:, None]
    scores = np.fmax(
        _step_scores(powers, weights, _LEAST_POWER_CHANGE),
        _step_scores(shapes, weights**2 * has_shape, _LEAST_SHAPE_CHANGE),
    )
    limit = -scipy.special.ndtri(_FALSE_ALARM / (4 * scores.shape[1]))
    return np.where(scores.max(axis=1) > limit, scores.argmax(axis=1) + 1, 0)


def _step_scores(values: np.ndarray, weights: np.ndarray, least: float) -> np.ndarray:
    """(frames, symbols - 1): by how many deviations the mean after each symbol differs from that up
    to it, where it does by over `least`. The `weights` go as the inverse variances."""
    sums, counts = ((weights * x).sum(axis=2).cumsum(axis=1, dtype=float) for x in (values, 1))
    mean, before = sums[:, -1:] / counts[:, -1:], counts[:, :-1]
    after = counts[:, -1:] - before
    step = np.abs(sums[:, :-1] / before - (sums[:, -1:] - sums[:, :-1]) / after)
    squares = (weights * (values - mean[..., None].astype(np.float32))) ** 2
    scatter = squares.sum(axis=(1, 2))[:, None] / counts[:, -1:]
    scores = step / np.sqrt(scatter * (1 / before + 1 / after))
    return np.where((step > least) & np.isfinite(scores), scores, 0)


@cache
def _moments() -> np.ndarray:
    """(modulations, 2): the mean square, or else the mean fourth power. 8-PSK has neither."""
    means = np.array([[np.mean(constellation(m).points ** p) for p in (2, 4)] for m in MODULATIONS])
    square, fourth = means.real.round(4).T
    return np.column_stack([square, fourth * (square == 0)]).astype(np.float32)
