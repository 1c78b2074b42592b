"""The subspaces of the smoothed covariance, and the searches for offsets in them."""

from itertools import compress
from typing import NamedTuple

import numpy as np
import scipy.fft

from ... import _kernels
from ...eigen import eigh
from ..algebra import adjoint, phasors_of_cycles
from ..ofdma.assignment import Assignment
from ..ofdma.search import RankReduction

# The paper's search is accepted at once below this cost. Otherwise the channel counts as static if
# the search by carrier reaches this share of it.
_CLEAR_COST = 0.01
_STATIC_COST_RATIO = 0.5


class Found(NamedTuple):
    cfo: np.ndarray  #: (frames, users)
    cost: np.ndarray  #: (frames, users): the mean of the eigenvalues that should vanish, 0 to 1


class Subspaces:
    """The decomposition (14), (15) of `bodies` (frames, fft_len, symbols, antennas)."""

    def __init__(self, bodies: np.ndarray, window: int) -> None:
        self._antennas = bodies.shape[-1]
        self._rows = eigh(_kernels.smoothed_covariance(bodies, window))[1].swapaxes(1, 2)

    def noise_polynomial(
        self, dimensions: np.ndarray, chosen: np.ndarray | None = None
    ) -> np.ndarray:
        """That of the noise projector, for signal spaces of `dimensions` in the `chosen` frames."""
        bases = self._rows if chosen is None else compress(self._rows, chosen)
        return np.stack([self._noise_part(*pair) for pair in zip(bases, dimensions, strict=True)])

    def _noise_part(self, rows: np.ndarray, signals: int) -> np.ndarray:
        """From the noise space or the signal space, whichever is smaller."""
        if 2 * signals >= len(rows) or not signals:
            return _polynomial(rows[: len(rows) - signals], self._antennas)
        polynomial = -_polynomial(rows[-signals:], self._antennas)
        polynomial[0] += np.eye(self._antennas, dtype=np.float32)
        return polynomial


def _polynomial(rows: np.ndarray, antennas: int) -> np.ndarray:
    """`block_polynomial` of Σ row·rowᴴ, as a correlation along the window."""
    window = rows.shape[1] // antennas
    length = scipy.fft.next_fast_len(2 * window - 1)
    spectra = scipy.fft.fft(rows.T.reshape(window, antennas, -1), length, axis=0)
    products = spectra @ adjoint(spectra)
    return scipy.fft.fft(products, axis=0)[:window] * np.float32(1 / (length * window))


def pooled_searches(
    assignment: Assignment, polynomial: np.ndarray, clusters: np.ndarray
) -> RankReduction:
    """The paper's searches (20): Π of (19) sums over a user's carriers before it loses rank."""
    terms = np.arange(polynomial.shape[1])
    means = np.stack(
        [
            phasors_of_cycles(np.outer(own, terms) / assignment.fft_len).mean(axis=0)
            for own in assignment.carriers
        ]
    )
    polynomials = (polynomial[:, None] * means[..., None, None]).reshape(-1, *polynomial.shape[1:])
    return RankReduction(polynomials, assignment.fft_len, np.zeros(1), clusters.ravel())


def search_pooled(assignment: Assignment, polynomial: np.ndarray, clusters: np.ndarray) -> Found:
    cfo, cost = pooled_searches(assignment, polynomial, clusters).minimise()
    return Found(
        cfo.reshape(clusters.shape), cost.reshape(clusters.shape) / np.maximum(clusters, 1)
    )


def search_by_carrier(assignment: Assignment, polynomial: np.ndarray) -> Found:
    """The search for a static channel, whose clusters are coherent: each carrier loses one rank."""
    ranks = np.ones(len(polynomial), int)
    searches = [
        RankReduction(polynomial, assignment.fft_len, c, ranks) for c in assignment.carriers
    ]
    cfo, cost = np.stack([search.minimise() for search in searches], axis=-1)
    return Found(cfo, cost)


def search_offsets(
    assignment: Assignment, subspaces: Subspaces, clusters: np.ndarray, most: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The offsets, and whether each frame has one signature a carrier.

    On a static channel the paper's search finds no loss of rank, and the one by carrier does.
    `most` are the cluster counts that the window allows for.
    """
    ranks, heard = np.minimum(clusters, most), clusters > 0
    polynomial = subspaces.noise_polynomial(ranks @ assignment.sizes)
    cfo, cost = search_pooled(assignment, polynomial, ranks)
    single = np.all(clusters <= 1, axis=1)
    doubtful: np.ndarray = single | ((cost > _CLEAR_COST) & heard).any(axis=1)
    if doubtful.any():
        heard, cost = heard[doubtful], cost[doubtful]
        polynomial = subspaces.noise_polynomial(heard @ assignment.sizes, doubtful)
        other = search_by_carrier(assignment, polynomial)
        ratio = (np.abs(other.cost) + 1e-5) / (np.abs(cost) + 1e-5)
        static = (np.log(ratio / _STATIC_COST_RATIO) * heard).sum(axis=1) < 0
        cfo[doubtful] = np.where(static[:, None], other.cfo, cfo[doubtful])
        single[doubtful] |= static
    return cfo, single
