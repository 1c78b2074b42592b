"""The subspaces of the smoothed covariance, and the searches for offsets in them."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from ...eigen import eigh
from ..ofdma.assignment import Assignment
from ..ofdma.search import RankReduction, adjoint, block_polynomial
from ..ofdma.separation import phasors


class Found(NamedTuple):
    cfo: np.ndarray  #: (frames, users)
    cost: np.ndarray  #: (frames, users): the mean of the eigenvalues that should vanish, 0 to 1


def smoothed_covariance(bodies: np.ndarray, window: int) -> np.ndarray:
    """(14), as running sums along the diagonals of the whole symbol's covariance."""
    frames, fft_len, symbols, antennas = bodies.shape
    size, shifts = window * antennas, fft_len - window + 1
    stacked = bodies.swapaxes(2, 3).reshape(frames, -1, symbols)
    whole = stacked @ (adjoint(stacked) / np.float32(symbols * shifts))
    reach = shifts * antennas
    sums = np.empty((frames, size, size), np.complex64)
    sums[:, :antennas] = sum(
        whole[:, first : first + antennas, first : first + size]
        for first in range(0, reach, antennas)
    )
    sums[:, :, :antennas] = adjoint(sums[:, :antennas])
    # One block down a diagonal, the sum gains one term and loses another.
    inner = sums[:, antennas:, antennas:]
    np.subtract(whole[:, reach:, reach:], whole[:, :-reach, :-reach], out=inner)
    for first in range(0, size - antennas, antennas):
        inner[:, first : first + antennas] += sums[:, first : first + antennas, :-antennas]
    return sums


class Subspaces:
    """The decomposition (15) of `bodies` (frames, fft_len, symbols, antennas)."""

    def __init__(self, assignment: Assignment, bodies: np.ndarray, window: int) -> None:
        self._assignment, self._antennas = assignment, bodies.shape[-1]
        values, vectors = eigh(smoothed_covariance(bodies, window))
        self._values = np.maximum(values, 1e-6 * values[:, -1:])
        self._rows = vectors.swapaxes(1, 2)

    def noise_polynomial(
        self, dimensions: np.ndarray, chosen: np.ndarray | None = None
    ) -> np.ndarray:
        """That of the noise projector, for signal spaces of `dimensions` in the `chosen` frames."""
        bases = self._rows if chosen is None else compress(self._rows, chosen)
        projectors = np.empty((len(dimensions), *self._rows.shape[1:]), np.complex64)
        for rows, count, projector in zip(bases, dimensions, projectors, strict=True):
            signal = rows[len(rows) - count :]
            np.matmul(signal.T, signal.conj(), out=projector)
        polynomial = -block_polynomial(projectors, self._antennas)
        polynomial[:, 0] += np.eye(self._antennas, dtype=np.float32)
        return polynomial

    def soft_polynomial(self, most_dimensions: int) -> np.ndarray:
        """The same where only a bound on the dimensions is known: weak ones count as noise."""
        floor = self._values[:, -most_dimensions - 1, None]
        rows = self._rows * np.minimum(floor / self._values, 1)[..., None]
        return block_polynomial(rows.swapaxes(1, 2) @ rows.conj(), self._antennas)


def pooled_searches(
    assignment: Assignment, polynomial: np.ndarray, clusters: np.ndarray
) -> RankReduction:
    """The paper's searches (20): Π of (19) sums over a user's carriers before it loses rank."""
    terms = np.arange(polynomial.shape[1])
    means = np.stack(
        [
            phasors(np.outer(own, terms) / assignment.fft_len).mean(axis=0)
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
