"""A bank of beams on a linear array."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from ..errors import InputError
from ..geometry import LinearArray
from .branches import branch_values, checked_snapshots


class Beamformer:
    """One beam towards each of `angles`, in degrees from the array axis.

    A wave from a beam's own direction passes with unit gain, at the first antenna's phase. The
    default is every DFT beam that points somewhere, as in section III-A of Ge, Zhang, Gao and Minn.
    """

    def __init__(self, array: LinearArray, angles: ArrayLike | None = None) -> None:
        if not isinstance(array, LinearArray):
            raise InputError("array must be a LinearArray, such as LinearArray(8, spacing=0.5)")
        self.array = array
        self.angles = branch_values(
            "angles", dft_angles(array) if angles is None else angles, 0, 180
        )
        self.steer(self.angles)

    @property
    def beams(self) -> int:
        return len(self.angles)

    def steer(self, angles: ArrayLike) -> None:
        """Point the beams anew."""
        angles = branch_values("angles", angles, 0, 180)
        if len(angles) != self.beams:
            raise InputError(f"give {self.beams} angle(s), one for each beam, not {len(angles)}")
        wavenumbers = self.array.spacing * np.cos(np.radians(angles))
        self.angles, self._bank = angles, _kernels.BeamBank(wavenumbers, self.array.antennas)

    def process(self, samples: ArrayLike) -> np.ndarray:
        """Turn (..., samples, antennas) into (..., samples, beams)."""
        samples = checked_snapshots(samples, self.array.antennas)
        out = np.empty((*samples.shape[:-1], self.beams), np.complex64)
        self._process_into(samples.reshape(-1, samples.shape[-1]), out.reshape(-1, self.beams))
        return out

    def _process_into(self, samples: np.ndarray, out: np.ndarray) -> None:
        self._bank.apply(samples, out)


def dft_angles(array: LinearArray) -> np.ndarray:
    """The directions of an array's orthogonal beams, ascending."""
    count = array.antennas
    cosines = np.arange((count - 1) // 2, -(count // 2) - 1, -1) / (count * array.spacing)
    return np.degrees(np.arccos(cosines[np.abs(cosines) <= 1 + 1e-12].clip(-1, 1)))
