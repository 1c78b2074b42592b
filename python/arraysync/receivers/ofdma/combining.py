"""From each carrier's values on all antennas to one value a symbol."""

from typing import NamedTuple

import numpy as np

from ...algebra import phasors
from .fit import Fit

# The joint combiner's cost is cubic in the carriers, and it gains only a few decibels.
_MOST_JOINT_CARRIERS = 512
_LEAST_LOADING = 1e-5  # keeps the inverse within single precision


class Combined(NamedTuple):
    #: (frames, symbols, slots): each carrier along its signature, still turning with its offset
    values: np.ndarray
    noise: np.ndarray  #: (frames, slots): the variance of `values`
    signatures: np.ndarray  #: (frames, slots, antennas): real on the first live antenna


def combine(fit: Fit, single: np.ndarray) -> Combined:
    """Combine the antennas. `single` (frames,) is true where each carrier has one signature.

    Undoing the offsets antenna by antenna amplifies noise where carriers have come close. With one
    signature a carrier, an LMMSE filter across carriers and antennas together avoids most of that.
    """
    signatures, noise = fit.survey.signatures, fit.noise[:, None]
    reference = signatures[np.arange(len(signatures)), :, fit.live.argmax(axis=1)]
    signatures = signatures * phasors(-np.angle(reference))[..., None]
    loading = np.maximum(noise / np.maximum(fit.energies / fit.symbols, noise), _LEAST_LOADING)
    jointly = single & (signatures.shape[1] <= _MOST_JOINT_CARRIERS)
    values, gains = fit.assignment.kernel.combine(fit.bodies, fit.cfo, signatures, loading, jointly)
    return Combined(values, gains * noise, signatures)
