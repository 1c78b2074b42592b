"""One regularised least-squares fit of several users' taps, and the offsets' Gauss-Newton step."""

import numpy as np

from ... import _kernels
from .algebra import adjoint, column_energy, row_energy
from .layout import NOISE_FLOOR

# Relative to the diagonal: enough to outweigh the rounding errors of a single-precision product.
_LEAST_RIDGE = 2e-6


class Projection:
    """Fits Y = A·H, as in (33), where `regressors` (frames, users, delays, rows) is A^H.

    `ridge` (frames, users, delays) is the noise power over each tap's expected power.
    """

    def __init__(
        self, regressors: np.ndarray, samples: np.ndarray, ridge: np.ndarray | float = 0.0
    ) -> None:
        self.shape = regressors.shape[:3]
        rows = samples.shape[1]
        self._adjoint = regressors.reshape(len(samples), -1, rows)
        self._matrix = adjoint(self._adjoint)
        gram = self._adjoint @ self._matrix
        diagonal = np.einsum("fii->fi", gram)
        least = _LEAST_RIDGE * diagonal.real.max(axis=1)[:, None, None]
        ridge = np.broadcast_to(np.maximum(ridge, least), self.shape)
        diagonal += ridge.reshape(diagonal.shape)
        self._inverse = _kernels.positive_inverse(gram)
        self._taps = self._inverse @ (self._adjoint @ samples)
        self.taps = self._taps.reshape(*self.shape, -1)
        variance = np.einsum("fii->fi", self._inverse).real.reshape(self.shape)
        #: The share of each tap that is set by the samples, not by the ridge.
        self.determined = np.maximum(1 - ridge * variance, 1e-4)
        #: (frames,): the dimensions that the fit leaves to the noise
        self.freedom = np.maximum(rows - self.determined.sum(axis=(1, 2)), 1)
        self.residual = self._matrix @ self._taps
        np.subtract(samples, self.residual, out=self.residual)
        energies = column_energy(self.residual)
        #: (frames,): the noise power in one column
        self.noise = np.maximum(energies.mean(axis=1) / self.freedom, NOISE_FLOOR)
        #: The next estimate of each tap's expected power, by MacKay's rule.
        self.tap_power = row_energy(self.taps) / (samples.shape[2] * self.determined)
        #: The variance of each tap, were it fitted without its own prior.
        self.tap_noise = self.noise[:, None, None] * variance / self.determined

    def next_ridge(self) -> np.ndarray:
        """The ridge of sparse Bayesian learning, under which empty taps drop out."""
        power = np.maximum(self.tap_power, 0.01 * self.tap_noise)
        return self.noise[:, None, None] / power

    def offset_step(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The step in the users' offsets, and their variances. `times` is (users, rows).

        The taps are projected out (Kaufman's variable projection). That gives the minimum of
        (34) without the eigenvector perturbations of (38) to (50).
        """
        frames, users, delays = self.shape
        slopes = self._adjoint * np.repeat(times, delays, axis=0)
        mixed = slopes @ self._matrix
        curvature = slopes @ adjoint(slopes) - mixed @ self._inverse @ adjoint(mixed)
        conjugate = self._taps.conj()
        terms = (curvature * (conjugate @ self._taps.swapaxes(1, 2))).real.astype(float)
        hessian = terms.reshape(frames, users, delays, users, delays).sum(axis=(2, 4))
        gradient = (conjugate * (slopes @ self.residual)).imag.reshape(frames, users, -1).sum(2)
        noise = self.noise[:, None]
        # The offsets' own range, as a prior, holds a silent user's still.
        inverse = np.linalg.inv(hessian + 2 * noise[..., None] * np.eye(users))
        step = np.einsum("fkq,fq->fk", inverse, gradient)
        return step, np.abs(np.einsum("fkk->fk", inverse)) * noise / 2

    def without_others(self, user: int) -> np.ndarray:
        """The residual of a fit that leaves `user` out."""
        own = slice(user * self.shape[2], (user + 1) * self.shape[2])
        weights = np.linalg.solve(self._inverse[:, own, own], self._taps[:, own])
        return self.residual + self._matrix @ self._inverse[:, :, own] @ weights
