"""A bank of beams on any array."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from ..blas import single_threaded_blas
from ..errors import InputError
from ..geometry import Array, LinearArray, as_array
from .branches import branch_values, checked_snapshots


class Beamformer:
    """One beam towards each of `angles`, in degrees within the array's `field_of_view`.

    A wave from a beam's own direction passes with unit gain, at the first antenna's phase. The
    default is every DFT beam that points somewhere, as in section III-A of Ge, Zhang, Gao and Minn.
    Any array but a uniform line gets a beam for each antenna, evenly spread.
    """

    def __init__(self, array: Array, angles: ArrayLike | None = None) -> None:
        self.array = array = as_array(array)
        chosen = default_angles(array) if angles is None else angles
        self.angles = branch_values("angles", chosen, *array.field_of_view)
        self.steer(self.angles)

    @property
    def beams(self) -> int:
        return len(self.angles)

    def steer(self, angles: ArrayLike) -> None:
        """Point the beams anew."""
        angles = branch_values("angles", angles, *self.array.field_of_view)
        if len(angles) != self.beams:
            raise InputError(f"give {self.beams} angle(s), one for each beam, not {len(angles)}")
        self.angles, self._bank = angles, None
        if isinstance(self.array, LinearArray):
            wavenumbers = self.array.spacing * np.cos(np.radians(angles))
            self._bank = _kernels.BeamBank(wavenumbers, self.array.antennas)
        else:
            steering = self.array.steering(angles).T
            self._weights = steering.conj() * (steering[0] / self.array.antennas)

    def process(self, samples: ArrayLike) -> np.ndarray:
        """Turn (..., samples, antennas) into (..., samples, beams)."""
        samples = checked_snapshots(samples, self.array.antennas)
        out = np.empty((*samples.shape[:-1], self.beams), np.complex64)
        self._process_into(samples.reshape(-1, samples.shape[-1]), out.reshape(-1, self.beams))
        return out

    def _process_into(self, samples: np.ndarray, out: np.ndarray) -> None:
        if self._bank:
            self._bank.apply(samples, out)
            return
        with single_threaded_blas():
            np.matmul(samples.astype(np.complex64, copy=False), self._weights, out=out)


def default_angles(array: Array) -> np.ndarray:
    """Ascending directions: on a uniform line, those of its orthogonal beams."""
    count = array.antennas
    if not isinstance(array, LinearArray):
        low, high = array.field_of_view
        return low + (high - low) * (np.arange(count) + array.is_line / 2) / count
    cosines = np.arange((count - 1) // 2, -(count // 2) - 1, -1) / (count * array.spacing)
    return np.degrees(np.arccos(cosines[np.abs(cosines) <= 1 + 1e-12].clip(-1, 1)))
