"""The noise across the antennas, from what a fit leaves over.

Real antennas differ in noise. And what the model misses of a strong user (late echoes, distortion)
can outweigh a weak one, but comes from the strong user's few directions and can be turned down.
"""

from dataclasses import dataclass

import numpy as np

from ...eigen import eigh
from .algebra import adjoint, column_energy, energy, scale_columns
from .layout import NOISE_FLOOR
from .records import PerFrame

_MOST_NULLS = 12
_MOST_SAMPLES = 8192
# Noise that is this much more concentrated than white noise would look is taken for coloured.
_COLOURED = 1.4


@dataclass
class Noise(PerFrame):
    """Samples are whitened by their antenna's `scale`, and then by I - nulls^H·nulls."""

    power: np.ndarray  #: (frames,): the mean over the antennas
    scale: np.ndarray  #: (frames, antennas)
    nulls: np.ndarray  #: (frames, count, antennas): zero where the noise has no direction

    @classmethod
    def white(cls, power: np.ndarray, antennas: int) -> "Noise":
        return cls.of_antennas(np.repeat(power[:, None], antennas, axis=1))

    @classmethod
    def of_antennas(cls, powers: np.ndarray) -> "Noise":
        powers, (frames, antennas) = np.maximum(powers, NOISE_FLOOR), powers.shape
        median = np.sort(powers, axis=1)[:, antennas // 2, None]
        # Small differences are the estimates' own errors, and a dead antenna earns no weight.
        like_the_rest = (np.abs(powers - median) < 0.4 * median) | (powers < 1e-3 * median)
        nulls = np.zeros((frames, min(antennas // 2, _MOST_NULLS), antennas), np.complex64)
        return cls(powers.mean(axis=1), np.where(like_the_rest, median, powers) ** -0.5, nulls)

    @classmethod
    def of(cls, residual: np.ndarray, freedom: np.ndarray) -> "Noise":
        """From a `residual` (frames, rows, antennas) that spans `freedom` dimensions."""
        noise = cls.of_antennas(column_energy(residual) / freedom[:, None])
        rows, antennas = residual.shape[1:]
        kept = min(rows, max(64, _MOST_SAMPLES // antennas))
        level = scale_columns(residual[:, rows - kept :], noise.scale)
        products = adjoint(level) @ level if antennas <= kept else level @ adjoint(level)
        samples = np.minimum(freedom, kept)
        concentration = energy(products) / energy(level) ** 2
        coloured = concentration > _COLOURED * (1 / antennas + 1 / samples)
        coloured &= noise.power > 2 * NOISE_FLOOR
        if coloured.any():
            nulls = _nulls(level[coloured], products[coloured], samples[coloured, None])
            noise.nulls[coloured, : nulls.shape[1]] = nulls
            left = energy(noise[coloured].whiten(residual[coloured]))
            noise.scale[coloured] *= np.sqrt(antennas * freedom[coloured] / left)[:, None]
        return noise

    @property
    def coloured(self) -> np.ndarray:
        return self.nulls[:, :1].any(axis=(1, 2))

    def whiten(self, samples: np.ndarray) -> np.ndarray:
        """`samples` (frames, rows, antennas) with noise of unit power, and white."""
        return self._null(scale_columns(samples, self.scale))

    def weigh(self, whitened: np.ndarray) -> np.ndarray:
        """The weights that match raw samples with a `whitened` channel."""
        return scale_columns(self._null(whitened), self.scale)

    def _null(self, samples: np.ndarray) -> np.ndarray:
        if not self.coloured.any():
            return samples
        return samples - samples @ adjoint(self.nulls) @ self.nulls


def _nulls(residual: np.ndarray, products: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """The directions that stand out of the noise, scaled to bring each down to its level."""
    antennas = residual.shape[2]
    count = min(antennas // 2, _MOST_NULLS, products.shape[1] // 2)
    values, vectors = eigh(products)
    strongest, directions = values[:, : -count - 1 : -1], adjoint(vectors[..., : -count - 1 : -1])
    if products.shape[1] < antennas:
        directions = directions @ residual / np.sqrt(np.maximum(strongest, 1e-20))[..., None]
    possible = np.minimum(count, samples // 3)
    eligible = np.arange(count) < possible
    rest = values.sum(axis=1, keepdims=True) - (strongest * eligible).sum(axis=1, keepdims=True)
    floor = rest / ((antennas - possible) * (1 - possible / samples))
    floor = np.maximum(floor, 1e-4 * strongest[:, :1])
    edge = floor * (1 + np.sqrt(antennas / samples)) ** 2  # Marchenko and Pastur's
    depth = np.where(eligible & (strongest > edge), 1 - np.sqrt(floor / strongest), 0)
    return directions * np.sqrt(depth)[..., None]
