"""What the training says besides the offsets: the noise, and whether to believe any of it."""

from typing import NamedTuple

import numpy as np
import scipy.special

from .algebra import adjoint, energy, inner, power
from .offsets import fit_line
from .training import Training

#: Single precision resolves nothing weaker than this, in a frame of unit power.
NOISE_FLOOR = 1e-7
_FALSE_ALARM = 1e-7
#: The least share of the band that a channel fills. A tone fills only a few carriers.
_LEAST_FLATNESS = 0.15
_SNAPSHOTS = 16
#: A channel shape is worth fitting once it holds this many times the noise.
_SHAPE_COST = 1.5


class Evidence(NamedTuple):
    valid: np.ndarray  #: (frames,)
    noise: np.ndarray  #: (frames,): power on one antenna
    parts: np.ndarray  #: (frames, probes, beams): the training in the witness's own basis
    variance: np.ndarray  #: (frames, 2), of the offsets
    centre: np.ndarray  #: (frames,): the mean cosine of what arrives


class Witness:
    """Examines the first span of the training, once its offsets are known."""

    def __init__(self, training: Training) -> None:
        self._training, self._span = training, training.spans[0]
        basis, core = self._span.basis, training.sizes[0]
        # What a beam's remaining Doppler spread adds to the training is not noise either.
        drifts = basis[:, : max(0, min(core, 3 * len(basis) // 4 - basis.shape[1]))]
        whole = np.linalg.qr(np.hstack([basis, drifts * self._span.radians[:, None]]))[0]
        self._probes = adjoint(np.hstack([basis, whole[:, basis.shape[1] :]])).copy()
        # The same space in another order, in which no drift is mistaken for a further shape.
        ordered = np.hstack(
            [basis[:, :core], drifts * self._span.radians[:, None], basis[:, core:]]
        )
        self._further = adjoint(
            self._probes @ np.linalg.qr(ordered)[0][:, core + drifts.shape[1] :]
        )
        trained = training.known.any(axis=0)
        self._shapes = training.shapes[trained]
        self._spread = float(np.mean(self._span.radians**2))

    def __call__(self, beams: np.ndarray, cosines: np.ndarray, offsets: np.ndarray) -> Evidence:
        shifts = offsets[:, :1] * cosines + offsets[:, 1:]
        aligned = self._training.align(beams, shifts, self._span)
        parts, total = self._probes @ aligned, energy(aligned)
        freedom = (aligned.shape[1] - parts.shape[1]) * aligned.shape[2]
        noise = np.maximum((total - energy(parts)) / freedom, NOISE_FLOOR).astype(float)
        core, _, wide = self._training.sizes
        rank = _spatial_rank(beams.reshape(aligned.shape))
        valid = self._is_training(parts[:, :core], total, rank)
        if not valid.all():
            valid |= self._is_training(parts[:, :wide], total, rank)
        line = fit_line(cosines, shifts, 2 * self._spread * power(parts[:, :core]).sum(axis=1))
        return Evidence(valid, noise, parts, line.variance * noise[:, None], line.centre)

    def shapes_needed(self, evidence: Evidence) -> np.ndarray:
        """For each frame, which of the training's `sizes` to fit: more would add mostly noise."""
        sizes, beams = np.array(self._training.sizes), evidence.parts.shape[2]
        levels = power(self._further @ evidence.parts).mean(axis=2) / evidence.noise[:, None]
        added = sizes - sizes[0]
        benefit = np.cumsum(np.insert(levels - _SHAPE_COST, 0, 0, axis=1), axis=1)[:, added]
        return sizes[np.argmax(benefit - 2 * np.sqrt(added / beams), axis=1)]

    def _is_training(self, taps: np.ndarray, total: np.ndarray, rank: np.ndarray) -> np.ndarray:
        """Whether `taps` hold more of the energy than another signal would leave there."""
        size = taps.shape[1]
        rest = np.clip(1 - energy(taps) / total, 0, 1)
        chance = scipy.special.betainc((self._span.cells - size) * rank, size * rank, rest)
        gain = carrier_gain(self._shapes, taps)
        flatness = gain.mean(axis=1) ** 2 / np.mean(gain**2, axis=1)
        return (chance < _FALSE_ALARM) & (flatness > _LEAST_FLATNESS)

    def sees_several_directions(
        self, bodies: np.ndarray, shift: np.ndarray, noise: np.ndarray, group: int
    ) -> np.ndarray:
        """False where one plane wave explains the training: its Doppler is then just an offset.

        `shift` is the mean shift of what arrives, and each `group` antennas are calibrated.
        """
        if group == 1:
            return np.zeros(len(bodies), bool)
        aligned = self._training.align(bodies[:, self._span.symbols], shift[:, None], self._span)
        taps = (self._probes[: self._training.sizes[0]] @ aligned).reshape(len(bodies), -1, group)
        behind, ahead = taps[..., :-1].copy(), taps[..., 1:].copy()
        both, pairs = energy(behind) + energy(ahead), behind[0].size
        misfit = both - 2 * np.hypot(inner(behind, ahead), inner(1j * behind, ahead))
        return misfit > 2 * noise * (pairs + 5 * np.sqrt(1.5 * pairs)) + 1e-4 * both


def carrier_gain(shapes: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The channel's power (frames, carriers), summed over the columns of `taps`."""
    shapes = shapes[:, : taps.shape[1]]
    return ((shapes @ (taps @ adjoint(taps))) * shapes.conj()).real.sum(axis=-1)


def _spatial_rank(samples: np.ndarray) -> np.ndarray:
    """How many independent columns the samples amount to: antennas that hear one signal are one."""
    snapshots = samples[:, :: max(1, samples.shape[1] // _SNAPSHOTS)]
    products = power(snapshots @ adjoint(snapshots))
    own = np.einsum("fii->fi", products)
    diagonal = own.sum(axis=1)
    rank = (np.sqrt(own).sum(axis=1) ** 2 - diagonal) / (products.sum(axis=(1, 2)) - diagonal)
    return np.clip(rank, 1, samples.shape[-1]).astype(float)
