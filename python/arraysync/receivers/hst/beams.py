"""The beamforming network of section III-A."""

import numpy as np
import scipy.fft

from ... import _kernels
from ..algebra import power, product


class Beams:
    """The same orthonormal DFT beams on each of some equal groups of antennas.

    Beam q of a group has `cycles[q]` from antenna to antenna, and its shift is the Doppler times
    `cosines[q]`, plus the offset. Only the beams that are `heard` count.
    """

    def __init__(
        self, cycles: np.ndarray, cosines: np.ndarray, heard: np.ndarray, groups: int = 1
    ) -> None:
        self.group = len(cycles)
        self.cosines, self.heard = np.tile(cosines, groups), np.tile(heard, groups)
        self.matrix = _dft(cycles)  #: (antennas in a group, beams in a group)
        self._weights = np.tile(self.matrix[:, 0], (1, groups))
        self.kernel = _kernels.Beams(self.cosines, self.heard, self.group)
        self._inverse = self.matrix.conj()

    @classmethod
    def visible(cls, antennas: int, spacing: float) -> "Beams":
        """The paper's beams: those of the whole array that hear a real angle best.

        Waves crowd towards the array's axis, so a beam that points just past it counts too, unless
        it hears both ends alike.
        """
        cycles = scipy.fft.fftfreq(antennas)
        reach = spacing + (np.abs(cycles) < 0.5) * 0.5 / antennas
        edge = max(0, 1 - 0.75 / (antennas * spacing))  # the mean cosine of what such a beam hears
        cosines = np.where(np.abs(cycles) <= spacing, cycles / spacing, np.sign(cycles) * edge)
        return cls(cycles, cosines, np.abs(cycles) <= reach)

    @classmethod
    def complete(cls, antennas: int, spacing: float, groups: int) -> "Beams":
        """Every beam of each group, with the mean cosine of what it hears from all around.

        A wide or aliased beam hears much besides the direction that it points at, and its nominal
        cosine would bias the Doppler.
        """
        size = antennas // groups
        cycles = (np.arange(size) + 0.5) / size - 0.5  # No beam hears both ends alike.
        count = 64 + int(8 * size * min(spacing, 1))
        cosines = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        waves = np.exp(2j * np.pi * spacing * np.outer(cosines, np.arange(size)))
        pattern = power(waves @ _dft(cycles)) + 1e-12
        return cls(cycles, cosines @ pattern / pattern.sum(axis=0), np.ones(size, bool), groups)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """(frames, ..., beams) from (frames, ..., antennas)."""
        return (samples.reshape(len(samples), -1, self.group) @ self.matrix).reshape(samples.shape)

    def weighted(self, weights: np.ndarray | None) -> np.ndarray:
        """What the kernels multiply by before their plain DFT, for `weights` (frames, antennas)."""
        return self._weights if weights is None else self._weights * weights

    def to_antennas(self, taps: np.ndarray) -> np.ndarray:
        """(frames, antennas, shapes) from (frames, beams, shapes)."""
        groups = taps.reshape(-1, self.group, taps.shape[2])
        return product(self._inverse, groups).reshape(taps.shape)

    def shifts(self, offsets: np.ndarray) -> np.ndarray:
        """Each beam's shift (frames, beams) from the Doppler and oscillator offset (frames, 2)."""
        return offsets[:, :1] * self.cosines + offsets[:, 1:]


def _dft(cycles: np.ndarray) -> np.ndarray:
    steering = np.exp(-2j * np.pi * np.outer(np.arange(len(cycles)), cycles))
    return (steering / np.sqrt(len(cycles))).astype(np.complex64)
