"""Tells training that was received from noise, a tone or another waveform.

Of a signal unrelated to it, a fit of d dimensions in n explains a share that follows a beta
distribution. The more independent columns (antennas or beams), the narrower it is.
"""

import numpy as np
from scipy.special import betainc, betaln, gammaln

from ..algebra import adjoint, energy, row_energy
from ..eigen import eigh, eigvalsh

FALSE_ALARMS = 1e-7
_MOST_COMBINED = 8


def significant(
    share: np.ndarray, dimensions: np.ndarray | float, of: np.ndarray | float, columns: np.ndarray
) -> np.ndarray:
    """Whether chance would hardly ever explain this `share` of the energy."""
    return _chance_of_share(share, dimensions, of, columns) < FALSE_ALARMS


def independent_columns(products: np.ndarray, samples: np.ndarray | float) -> np.ndarray:
    """The effective rank of a covariance, from the sum of the outer `products` of its samples."""
    concentration = energy(products) / np.einsum("fii->f", products).real ** 2 - 1 / samples
    return 1 / np.clip(concentration, 1 / products.shape[-1], 1)


def chance_of_training(matched: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """(frames,): how often something else would look as much like a channel as `matched` does.

    `matched` (frames, carriers, antennas) is the correlation with the training on each carrier, so
    a stranger who repeats its symbols gains nothing. Channels lie in the span of the orthonormal
    `basis` (carriers, rank).
    """
    carriers, rank = basis.shape
    rows = _levelled(matched)
    products = adjoint(rows) @ rows
    share = energy(adjoint(basis) @ rows) / energy(rows)
    chance = _chance_of_share(share, rank, carriers, independent_columns(products, carriers))
    # An interferer fills few directions, so some combiner leaves the training on its own.
    if (count := min(rows.shape[2], _MOST_COMBINED, (carriers - rank) // 2)) > 1:
        white = _whitened(_levelled(_whitened(rows, count)), count)
        fits = adjoint(basis) @ white
        best = eigvalsh(adjoint(fits) @ fits)[:, -1]
        chance = np.fmin(chance, _chance_of_best_combiner(best, rank, carriers, count))
    return np.nan_to_num(chance, nan=1)


def _chance_of_share(
    share: np.ndarray, dimensions: np.ndarray | float, of: np.ndarray | float, columns: np.ndarray
) -> np.ndarray:
    spare = np.maximum(of - dimensions, 1)
    return betainc(spare * columns, dimensions * columns, np.clip(1 - share, 0, 1, dtype=float))


def _levelled(rows: np.ndarray) -> np.ndarray:
    """No carrier counts for much more than the median one, so that tones do not either."""
    power = row_energy(rows)
    return rows * ((power + np.median(power, axis=1, keepdims=True) + 1e-30) ** -0.5)[..., None]


def _whitened(rows: np.ndarray, count: int) -> np.ndarray:
    """The `count` strongest directions, as orthonormal columns."""
    values, vectors = (x[..., -count:] for x in eigh(adjoint(rows) @ rows))
    return rows @ (vectors / np.sqrt(np.abs(values) + 1e-5 * values[:, -1:])[:, None])


def _chance_of_best_combiner(share: np.ndarray, rank: int, of: int, columns: int) -> np.ndarray:
    """An upper bound for Roy's largest root, from Selberg's integral."""
    roots, low, high = min(rank, columns), abs(rank - columns), of - rank - columns

    def selberg(count: int) -> float:
        j = np.arange(count) + 1
        terms = gammaln(low + j) + gammaln(high + j) + gammaln(j + 1)
        return float(np.sum(terms - gammaln(low + high + count + j)))

    shape = high + 1, low + 2 * roots - 1
    scale = np.log(roots) + selberg(roots - 1) - selberg(roots) + betaln(*shape)
    return np.exp(scale + np.log(betainc(*shape, np.clip(1 - share, 1e-6, 1, dtype=float))))
