"""The beamforming network of section III-A."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from .algebra import power


@dataclass(frozen=True, eq=False)
class Beams:
    """The same orthonormal DFT beams on each of some equal groups of antennas."""

    weights: np.ndarray  #: (antennas in a group, beams in a group)
    cosines: np.ndarray  #: (beams,): what the Doppler is multiplied by in each beam

    @classmethod
    def visible(cls, antennas: int, spacing: float) -> "Beams":
        """The paper's beams: those of the whole array that point at a real angle."""
        cycles = np.fft.fftshift(scipy.fft.fftfreq(antennas))
        cycles = cycles[np.abs(cycles) <= spacing]
        return cls(_dft(antennas, cycles), cycles / spacing)

    @classmethod
    def complete(cls, antennas: int, spacing: float, groups: int) -> "Beams":
        """Every beam of each group, with the mean cosine of what it hears from all around.

        A wide or aliased beam hears much besides the direction that it points at, and its nominal
        cosine would bias the Doppler.
        """
        size = antennas // groups
        weights = _dft(size, (np.arange(size) + 0.5) / size - 0.5)  # None hears both ends alike.
        count = 64 + int(8 * size * min(spacing, 1))
        cosines = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        waves = np.exp(2j * np.pi * spacing * np.outer(cosines, np.arange(size)))
        heard = power(waves @ weights) + 1e-12
        return cls(weights, np.tile(cosines @ heard / heard.sum(axis=0), groups))

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """(..., beams) from (frames, ..., antennas)."""
        groups = samples.reshape(len(samples), -1, len(self.weights))
        return (groups @ self.weights).reshape(*samples.shape[:-1], -1)

    def shifts(self, offsets: np.ndarray) -> np.ndarray:
        """Each beam's offset (frames, beams) from the Doppler and oscillator offset (frames, 2)."""
        return offsets[:, :1] * self.cosines + offsets[:, 1:]


def _dft(antennas: int, cycles: np.ndarray) -> np.ndarray:
    steering = np.exp(-2j * np.pi * np.outer(np.arange(antennas), cycles))
    return (steering / np.sqrt(antennas)).astype(np.complex64)
