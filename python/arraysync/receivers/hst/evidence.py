"""What the training says besides the offsets: the noise, and whether to believe any of it."""

from typing import NamedTuple

import numpy as np
import scipy.special

from .algebra import adjoint, column_energy, energy, power
from .training import Training

#: Single precision resolves nothing weaker than this, in a frame of unit power.
NOISE_FLOOR = 1e-7
#: Nor does the estimator's short series resolve less than this share of the training.
_SERIES_FLOOR = 1e-5
_FALSE_ALARM = 1e-7
#: The least share of the band that a channel fills. A tone fills only a few carriers.
_LEAST_FLATNESS = 0.15
_SNAPSHOTS = 16
#: A channel shape is worth fitting once it holds this many times the noise.
_SHAPE_COST = 1.5


class Evidence(NamedTuple):
    valid: np.ndarray  #: (frames,)
    noise: np.ndarray  #: (frames,): power on one antenna
    power: np.ndarray  #: (frames,): of signal and noise together
    further: np.ndarray  #: (frames, beams, shapes): what each shape beyond the first size adds


class Witness:
    """Examines the first span of the training, once `size` shapes are fitted to it."""

    def __init__(self, training: Training, size: int) -> None:
        self._training, self._size, span = training, size, training.spans[0]
        basis, core = span.basis[:, :size].astype(complex), training.sizes[0]
        #: What a beam's own Doppler spread does to these first shapes is not taken for noise.
        self.drifting = max(0, min(core, 3 * len(basis) // 4 - size))
        vectors = np.hstack([basis, 1j * span.radians[:, None] * basis[:, : self.drifting]])
        # Made orthonormal in this order, no drift is mistaken for a further shape.
        order = np.r_[:core, size : size + self.drifting, core:size]
        gram = (adjoint(vectors) @ vectors + np.diag(1e-5 * (order >= core)))[np.ix_(order, order)]
        self._whiten = (
            np.linalg.inv(np.linalg.cholesky(gram)).T[order.argsort()].astype(np.complex64)
        )
        self._shapes = training.shapes[training.known.any(axis=0)]

    def __call__(self, samples: np.ndarray, taps: np.ndarray) -> Evidence:
        """`taps` of all beams, with `drifting` derivatives, were fitted to `samples`."""
        parts, total = taps @ self._whiten, energy(samples)
        freedom = (samples.shape[1] - parts.shape[2]) * samples.shape[2]
        level = total.astype(float) / samples[0].size
        noise = np.maximum((total - energy(parts)) / freedom, _SERIES_FLOOR * level)
        core, rank = self._training.sizes[0], _spatial_rank(samples)
        valid = self._is_training(taps[..., :core].copy(), total, rank)
        if self._size > core and not valid.all():
            valid |= self._is_training(taps[..., : self._size].copy(), total, rank)
        return Evidence(valid, noise, level, parts[..., core + self.drifting :])

    def shapes_needed(self, evidence: Evidence) -> np.ndarray:
        """For each frame, which of the training's `sizes` to fit: more would add mostly noise."""
        sizes, beams = np.array(self._training.sizes), evidence.further.shape[1]
        levels = column_energy(evidence.further) / (beams * evidence.noise[:, None])
        added = sizes - sizes[0]
        benefits = (levels - _SHAPE_COST)[:, None] @ (np.arange(added[-1])[:, None] < added)
        return sizes[np.argmax(benefits[:, 0] - 2 * np.sqrt(added / beams), axis=1)]

    def _is_training(self, taps: np.ndarray, total: np.ndarray, rank: np.ndarray) -> np.ndarray:
        """Whether `taps` hold more of the energy than another signal would leave there."""
        size, cells = taps.shape[2], self._training.spans[0].cells
        rest = np.minimum(np.maximum(1 - energy(taps) / total, 0), 1)
        chance = scipy.special.betainc((cells - size) * rank, size * rank, rest)
        gain = carrier_gain(self._shapes, taps)
        flatness = gain.sum(axis=1) ** 2 / (np.square(gain).sum(axis=1) * gain.shape[1])
        return (chance < _FALSE_ALARM) & (flatness > _LEAST_FLATNESS)


def several_directions(taps: np.ndarray, noise: np.ndarray, group: int) -> np.ndarray:
    """False where one plane wave explains `taps`: its Doppler is then just an offset.

    `taps` is (frames, antennas, shapes), and each `group` antennas are calibrated.
    """
    if group == 1:
        return np.zeros(len(taps), bool)
    groups = np.ascontiguousarray(taps).reshape(len(taps), -1, group, taps.shape[2])
    behind, ahead = (part.reshape(len(taps), -1) for part in (groups[:, :, :-1], groups[:, :, 1:]))
    both, pairs = energy(behind) + energy(ahead), behind.shape[1]
    misfit = both - 2 * np.abs(behind.conj()[:, None] @ ahead[..., None])[:, 0, 0]
    return misfit > 2 * noise * (pairs + 5 * np.sqrt(1.5 * pairs)) + 1e-4 * both


def carrier_gain(shapes: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The channel's power (frames, carriers), summed over the rows of `taps`."""
    shapes = np.ascontiguousarray(shapes[:, : taps.shape[2]])
    mixed = shapes @ (taps.swapaxes(1, 2) @ taps.conj())
    return np.einsum("fcb,cb->fc", mixed.view(np.float32), shapes.view(np.float32))


def _spatial_rank(samples: np.ndarray) -> np.ndarray:
    """How many independent antennas there are: those that hear one signal count as one."""
    snapshots = samples[:, :: max(1, samples.shape[1] // _SNAPSHOTS)]
    products = power(snapshots @ adjoint(snapshots))
    own = np.einsum("fii->fi", products)
    diagonal = own.sum(axis=1)
    rank = (np.sqrt(own).sum(axis=1) ** 2 - diagonal) / (products.sum(axis=(1, 2)) - diagonal)
    return np.clip(rank, 1, samples.shape[-1]).astype(float)
