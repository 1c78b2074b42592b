"""The noise across the antennas, from what a fit leaves over.

Real antennas differ in noise. And what the model misses of a strong user (late echoes, distortion)
can outweigh a weak one, but comes from the strong user's few directions and can be turned down.
"""

from dataclasses import dataclass

import numpy as np

from .. import _kernels
from ..algebra import adjoint, column_energy, energy, gram, product, scale_columns
from ..eigen import eigh
from .records import PerFrame

#: Relative to the frame's power. Single precision resolves no less, and noiseless input has none.
NOISE_FLOOR = 1e-6
_MOST_NULLS = 12
_MOST_SAMPLES = 8192
_MOST_ROWS = 256
# Noise that is this much more concentrated than white noise would look is taken for coloured.
_COLOURED = 1.4


def telling_rows(rows: int, antennas: int) -> int:
    """How many of a residual's rows are enough to show where the noise comes from."""
    return min(rows, max(64, _MOST_SAMPLES // antennas), _MOST_ROWS)


def is_coloured(
    concentration: np.ndarray, antennas: int, samples: np.ndarray | float
) -> np.ndarray:
    """From tr(C²)/tr(C)² of a covariance C of so many independent `samples`."""
    return concentration > _COLOURED * (1 / antennas + 1 / samples)


@dataclass
class Noise(PerFrame):
    """Samples are whitened by their antenna's `scale`, and then by I - nulls^H·nulls."""

    power: np.ndarray  #: (frames,): the mean over the antennas
    scale: np.ndarray  #: (frames, antennas)
    nulls: np.ndarray  #: (frames, count, antennas): zero where the noise has no direction

    def __post_init__(self) -> None:
        self.power, self.scale = np.asarray(self.power, float), np.asarray(self.scale, np.float32)

    @classmethod
    def white(cls, power: np.ndarray, antennas: int) -> "Noise":
        power = np.maximum(power, NOISE_FLOOR)
        scale = np.repeat(power[:, None] ** -0.5, antennas, axis=1)
        return cls(power, scale, np.zeros((len(power), 0, antennas), np.complex64))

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
        return cls.of_part(residual, residual.shape[1], freedom, column_energy(residual))

    @classmethod
    def of_part(
        cls, part: np.ndarray, rows: int, freedom: np.ndarray, energies: np.ndarray
    ) -> "Noise":
        """From the last `part` of a residual of `rows` rows, and the `energies` of its columns."""
        noise, antennas = cls.of_antennas(energies / freedom[:, None]), part.shape[2]
        kept = telling_rows(rows, antennas)
        samples = np.minimum(freedom, kept)
        concentration = _kernels.concentration(part[:, -kept:], noise.scale)
        coloured = is_coloured(concentration, antennas, samples)
        coloured &= noise.power > 2 * NOISE_FLOOR
        if coloured.any():
            part = part[coloured]
            nulls = _nulls(
                scale_columns(part[:, -kept:], noise.scale[coloured]), samples[coloured, None]
            )
            noise.nulls[coloured, : nulls.shape[1]] = nulls
            left = energy(noise[coloured].whiten(part)) * (rows / part.shape[1])
            noise.scale[coloured] *= np.sqrt(antennas * freedom[coloured] / left)[:, None]
        return noise

    @property
    def coloured(self) -> np.ndarray:
        return np.any(self.nulls[:, :1], axis=(1, 2))

    @property
    def uneven(self) -> np.ndarray:
        return (self.scale != self.scale[:, :1]).any(axis=1)

    def worst_case(self, ignored: np.ndarray) -> np.ndarray:
        """(frames,): the white noise that is as strong in any direction, but for some antennas."""
        if not ignored.any():
            return self.power * np.where(self.coloured, ignored.shape[1], 1)
        powers = self.scale**-2.0
        powers *= (self.power / powers.mean(axis=1))[:, None] * ~ignored
        mean = powers.sum(axis=1) / np.maximum((~ignored).sum(axis=1), 1)
        return mean * np.where(self.coloured & ~ignored.any(axis=1), powers.shape[1], 1)

    def raised(self, factor: np.ndarray) -> "Noise":
        return Noise(self.power * factor, self.scale / np.sqrt(factor)[:, None], self.nulls)

    def whiten(self, samples: np.ndarray) -> np.ndarray:
        """`samples` (frames, rows, antennas) with noise of unit power, and white."""
        return self._null(scale_columns(samples, self.scale))

    def weigh(self, whitened: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """The weights that match raw samples, times `gain` (frames,), with a `whitened` channel."""
        return scale_columns(self._null(whitened), self.scale * gain[:, None])

    def _null(self, samples: np.ndarray) -> np.ndarray:
        if not self.coloured.any():
            return samples
        return samples - product(product(samples, adjoint(self.nulls)), self.nulls)


def _nulls(residual: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """The directions that stand out of the noise, scaled to bring each down to its level."""
    rows, antennas = residual.shape[1:]
    products = gram(residual.swapaxes(1, 2)) if antennas <= rows else gram(residual).conj()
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
