"""From each carrier's values on all antennas to one value a symbol."""

from typing import NamedTuple

import numpy as np

from ... import _kernels
from ..algebra import adjoint
from .fit import Fit

# The joint combiner's cost is cubic in the carriers, and it gains only a few decibels.
_MOST_JOINT_CARRIERS = 512
_LEAST_LOADING = 1e-5  # keeps the inverse within single precision


class Combined(NamedTuple):
    #: (frames, slots, symbols): each carrier along its signature, still turning with its offset
    values: np.ndarray
    noise: np.ndarray  #: (frames, slots): the variance of `values`
    signatures: np.ndarray  #: (frames, slots, antennas): real on the first live antenna


def combine(fit: Fit, single: np.ndarray) -> Combined:
    """Combine the antennas. `single` (frames,) is true where each carrier has one signature.

    Undoing the offsets antenna by antenna amplifies noise where carriers have come close. With one
    signature a carrier, an LMMSE filter across carriers and antennas together avoids most of that.
    """
    reference = np.take_along_axis(fit.signatures, fit.live.argmax(axis=1)[:, None, None], axis=2)
    signatures = fit.signatures * np.exp(-1j * np.angle(reference))
    values = (fit.carriers @ signatures.conj()[..., None])[..., 0]
    noise = fit.separator.noise_gains * fit.noise[:, None]
    if values.shape[1] <= _MOST_JOINT_CARRIERS and single.any():
        joint_values, joint_noise = _jointly(fit, signatures)
        values[single], noise[single] = joint_values[single], joint_noise[single]
    return Combined(values, noise, signatures)


def _jointly(fit: Fit, signatures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    weights = signatures.conj() * fit.separator.active[..., None]
    matched = (fit.separator.matched(fit.bodies) @ weights[..., None])[..., 0]
    gram = weights @ adjoint(weights)
    gram *= fit.separator.overlaps()
    noise = fit.noise[:, None]
    loading = np.maximum(noise / np.maximum(fit.energies / fit.symbols, noise), _LEAST_LOADING)
    slots = np.arange(gram.shape[1])
    gram[:, slots, slots] += loading
    inverse = _kernels.positive_inverse(gram)
    error = inverse[:, slots, slots].real
    gain = np.maximum(1 - error * loading, 1e-3).astype(np.float32)
    return inverse @ matched / gain[..., None], noise * error / gain
