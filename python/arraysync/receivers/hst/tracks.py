"""What the field's filter is given and what it finds. Each field has one entry a frame."""

from typing import NamedTuple, TypeVar

import numpy as np


class Starts(NamedTuple):
    """What is known of some frames beforehand."""

    frame: np.ndarray  #: its place in the batch
    doppler: np.ndarray
    cfo: np.ndarray
    noise: np.ndarray
    shapes: np.ndarray  #: how many channel shapes to fit
    alive: np.ndarray  #: (frames, antennas)
    rough: np.ndarray  #: the offsets come from the training's beams
    width: np.ndarray  #: the model's waves have cosines within ± this


class Tracks(NamedTuple):
    doppler: np.ndarray
    cfo: np.ndarray
    variance: np.ndarray  #: (frames, 2), of those two
    noise: np.ndarray
    symbols: np.ndarray  #: (frames, data_symbols, fft_len)
    sinr: np.ndarray  #: as `symbols`
    taps: np.ndarray  #: (frames, antennas, shapes), and zero for shapes that were not fitted
    #: Of the symbols against their decisions, partly corrected for the fit to them.
    error: np.ndarray
    expected_error: np.ndarray  #: what noise alone would make it
    #: (frames, groups - 1, 3): Σ conj(a)·b, Σ|a|² and Σ|b|² of neighbouring groups at one place
    junctions: np.ndarray


_Records = TypeVar("_Records", Starts, Tracks)


def take(records: _Records, which: np.ndarray) -> _Records:
    """A copy of some of the frames."""
    return type(records)(*(field[which] for field in records))


def put(records: _Records, which: np.ndarray, values: _Records) -> None:
    for field, value in zip(records, values, strict=True):
        field[which] = value
