"""Checks that the beamformer and the offset compensator share."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..limits import MAX_ANTENNAS

MAX_BRANCHES = 4 * MAX_ANTENNAS


def branch_values(name: str, values: ArrayLike, low: float, high: float) -> np.ndarray:
    """`values` as a flat array of numbers from `low` to `high`."""
    try:
        array = np.ravel(values)
    except ValueError:
        array = np.zeros(0)
    fits = array.dtype.kind in "iuf" and 1 <= len(array) <= MAX_BRANCHES
    if not fits or not ((low <= array) & (array <= high)).all():
        raise InputError(f"{name} must be 1 to {MAX_BRANCHES} numbers from {low:g} to {high:g}")
    return array.astype(float)


def checked_snapshots(samples: ArrayLike, width: int) -> np.ndarray:
    array = np.asarray(samples)
    if array.dtype.kind not in "cfiu" or array.ndim < 2 or array.shape[-1] != width:
        raise InputError(
            f"samples must be complex and shaped (samples, {width}), "
            f"not {array.dtype} shaped {array.shape}"
        )
    return array
