"""Several plane waves in one spatial covariance, on any planar array, by least squares."""

from typing import NamedTuple

import numpy as np

from ..algebra import adjoint, phasors, power
from ..geometry import Array
from .baselines import Sweep

_STEPS = 6
_LOADING = 1e-9  # Two waves may meet, and a whole subarray may be dead.


class Step(NamedTuple):
    t: np.ndarray  #: (problems, waves), after the step
    misfit: np.ndarray  #: (problems,): the power that the waves left before it
    #: (problems, waves): of t, for one snapshot in noise of unit power
    variance: np.ndarray


class PlaneWaves:
    """Fits directions t (problems, waves), as `Sweep` counts them, to covariances free of noise.

    Each subarray has its own amplitudes. Only the `working` antennas count.
    """

    def __init__(self, array: Array, sweep: Sweep, working: np.ndarray) -> None:
        self._sweep, self._places = sweep, array.positions
        self._working = working.reshape(array.subarrays, -1, 1)

    def blocks(self, covariances: np.ndarray) -> np.ndarray:
        """Each subarray's part (problems, subarrays, size, size) of `covariances`."""
        own = np.arange(len(self._places)).reshape(self._working.shape)
        mask = self._working & self._working.swapaxes(1, 2)
        return covariances[:, own, own.swapaxes(1, 2)].astype(complex) * mask

    def music(self, blocks: np.ndarray, count: int) -> np.ndarray:
        """Where the steering vector lies nearest the signal space. It parts close waves."""
        signal_space = np.linalg.eigh(blocks)[1][..., -count:]
        inside = power(adjoint(signal_space) @ self._steering(self._sweep.grid)[0])
        return self._sweep.peaks(inside.sum(axis=(1, 2)), count)[0]

    def in_turn(self, blocks: np.ndarray, count: int) -> np.ndarray:
        """Each wave where it explains most of what the others leave. It parts coherent waves."""
        t, trials = np.zeros((len(blocks), 0)), self._steering(self._sweep.grid)[0]
        for _ in range(3 * count - 2):
            t = t[:, t.shape[1] // count :]  # Once all are placed, the oldest is placed again.
            others = self._steering(t)[0]
            rest = trials - others @ (_pseudo_inverse(others) @ trials)
            explained = (rest.conj() * (blocks @ rest)).real.sum(axis=2)
            explained /= power(rest).sum(axis=2) + 1e-3
            t = np.hstack([t, self._sweep.peaks(explained.sum(axis=1), 1)[0]])
        return t

    def refine(self, blocks: np.ndarray, t: np.ndarray) -> Step:
        for _ in range(_STEPS):
            t = (last := self.step(blocks, t)).t
        return last

    def step(self, blocks: np.ndarray, t: np.ndarray) -> Step:
        """One Gauss-Newton step, with the amplitudes projected out."""
        steering, slopes = self._steering(t)
        inverse = _pseudo_inverse(steering)
        moved = 1j * slopes * steering
        moved -= steering @ (inverse @ moved)
        seen = inverse @ blocks
        amplitudes = seen @ adjoint(inverse)
        curvature = ((adjoint(moved) @ moved) * amplitudes.conj()).real.sum(axis=1)
        gradient = (seen * moved.swapaxes(2, 3)).real.sum(axis=(1, 3))
        spread = np.linalg.inv(curvature + _LOADING * np.eye(t.shape[1]))
        explained = (seen * steering.swapaxes(2, 3)).real.sum(axis=(1, 2, 3))
        return Step(
            self._sweep.moved(t, (spread @ gradient[..., None])[..., 0]),
            np.einsum("psmm->p", blocks).real - explained,
            np.abs(np.einsum("pww->pw", spread)) / 2,
        )

    def _steering(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The responses (..., subarrays, size, waves), and their phases' derivatives."""
        shape = (*t.shape[:-1], *self._working.shape[:2], t.shape[-1])
        phases, slopes = (
            values.swapaxes(-1, -2).reshape(shape) for values in self._sweep.phases(t, self._places)
        )
        return phasors(phases).astype(complex) * self._working, slopes


def _pseudo_inverse(columns: np.ndarray) -> np.ndarray:
    gram = adjoint(columns) @ columns + _LOADING * np.eye(columns.shape[-1])
    return np.linalg.solve(gram, adjoint(columns))
