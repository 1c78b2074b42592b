"""The check on a piece of a stream that a caller hands over."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError


def as_snapshots(samples: ArrayLike, antennas: int) -> np.ndarray:
    """Contiguous complex64 (samples, antennas). One antenna's may come as a vector."""
    array = np.asarray(samples)
    if array.dtype.kind not in "cfiu":
        raise InputError(f"samples must be complex numbers, not {array.dtype}")
    if array.ndim == 1 and antennas == 1:
        array = array[:, None]
    if array.shape[1:] != (antennas,):
        raise InputError(
            f"there are {antennas} antenna(s) but the samples are shaped {array.shape}; "
            "shape them (samples, antennas)"
        )
    return np.ascontiguousarray(array, np.complex64)
