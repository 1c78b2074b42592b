"""The rank-reduction search of both papers.

With b(z) = [1, z, z², ...]ᵀ and a Hermitian W, Π(z) = (b ⊗ I)ᴴ·W·(b ⊗ I) is a matrix polynomial
in z = exp(j2π·(carrier + offset)/period). Where W is a noise projector, Π loses rank at a user's
true offset.
"""

from dataclasses import dataclass

import numpy as np

from ... import _kernels
from ...algebra import adjoint, phasors_of_cycles
from ...eigen import eigh

_WHOLE_RANGE = (np.arange(32) - 15.5) / 30  # one point beyond either end
_ZOOM = np.linspace(-1, 1, 16)


def block_polynomial(matrices: np.ndarray, antennas: int) -> np.ndarray:
    """The coefficients (problems, terms, antennas, antennas) of Π/‖b‖² for each W in `matrices`."""
    terms = matrices.shape[-1] // antennas
    sums = np.zeros((len(matrices), antennas, terms * antennas), np.complex64)
    for first in range(0, terms * antennas, antennas):
        sums[..., : terms * antennas - first] += matrices[:, first : first + antennas, first:]
    sums *= np.float32(1 / terms)
    return np.ascontiguousarray(sums.reshape(-1, antennas, terms, antennas).swapaxes(1, 2))


@dataclass(frozen=True, eq=False)
class RankReduction:
    """A batch of searches, each for one offset."""

    polynomials: np.ndarray  #: (problems, terms, antennas, antennas)
    period: int
    #: (carriers,) or (problems, carriers). The cost is a robust mean over them.
    carriers: np.ndarray
    ranks: np.ndarray  #: (problems,): how many of the smallest eigenvalues make the cost
    metrics: np.ndarray | None = None  #: polynomials B, for the eigenvalues of Π·v = λ·B·v

    def cost(self, offsets: np.ndarray) -> np.ndarray:
        """The cost at `offsets`, (problems, trials) or the same (trials,) for all."""
        points = self._phasors(offsets)[..., None] * self._phasors(self.carriers)[..., None, :]
        shape = (len(self.ranks), *points.shape[-2:])
        points = np.broadcast_to(points, shape).reshape(len(self.ranks), -1)
        costs = _kernels.rank_reduction_cost(self.polynomials, self.metrics, self.ranks, points)
        costs = costs.reshape(shape).astype(float)
        if shape[-1] == 1:
            return costs[..., 0]
        # A carrier that has faded into the noise loses no rank, and would sway a plain mean.
        floor = 2 * np.abs(np.sort(costs)[..., shape[-1] // 2].min(axis=1))[:, None] + 1e-5
        return np.exp(np.log(costs + floor[..., None]).mean(axis=-1)) - floor

    def minimise(self) -> tuple[np.ndarray, np.ndarray]:
        """The best offset within half a spacing, and its cost.

        A cost that is still falling at an end of the range leads to a neighbour's offset, so any
        minimum inside the range is preferred.
        """
        costs = self.cost(_WHOLE_RANGE)
        inner = costs[:, 1:-1]
        dips = (inner <= costs[:, :-2]) & (inner <= costs[:, 2:])
        best = np.where(dips | ~dips.any(axis=1, keepdims=True), inner, np.inf).argmin(axis=1)
        return self.minimise_near(_WHOLE_RANGE[1 + best], _WHOLE_RANGE[1] - _WHOLE_RANGE[0])

    def minimise_near(self, offsets: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """The same within `reach` of `offsets`: the vertex of a parabola on a fine grid."""
        costs = self.cost(offsets[:, None] + reach * _ZOOM)
        best = costs.argmin(axis=1).clip(1, len(_ZOOM) - 2)
        left, middle, right = np.take_along_axis(costs, best[:, None] + [-1, 0, 1], axis=1).T
        shift = ((left - right) / np.maximum(2 * (left + right) - 4 * middle, 1e-30)).clip(-1, 1)
        return offsets + reach * (_ZOOM[best] + shift * (_ZOOM[1] - _ZOOM[0])), costs.min(axis=1)

    def eigenvectors(self, offsets: np.ndarray) -> np.ndarray:
        """Those of Π at `offsets` (problems,) on the first carrier, by ascending eigenvalue."""
        terms = np.arange(self.polynomials.shape[1])
        powers = self._phasors((self.carriers[..., 0] + offsets)[:, None] * terms)
        powers[:, 0] = 0.5

        def evaluate(polynomials: np.ndarray) -> np.ndarray:
            half = powers[:, None] @ polynomials.reshape(*powers.shape, -1)
            half = half.reshape(-1, *polynomials.shape[2:])
            return half + adjoint(half)

        metrics = None if self.metrics is None else evaluate(self.metrics)
        return eigh(evaluate(self.polynomials), metrics)[1]

    def _phasors(self, frequencies: np.ndarray) -> np.ndarray:
        return phasors_of_cycles(frequencies / self.period)
