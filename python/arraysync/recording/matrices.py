"""NumPy files that hold one complex matrix, with the antennas along either side."""

import io
import math
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..limits import MAX_ANTENNAS
from .dataset import Dataset, Interleaved, SideBySide
from .datatype import Datatype
from .storage import Storage

#: MATLAB files before -v7.3 are compressed and must be loaded whole: 2 GiB in double precision.
MAX_MATLAB_SAMPLES = 1 << 27


def is_npy(head: bytes) -> bool:
    return head.startswith(np.lib.format.MAGIC_PREFIX)


def antenna_axis(name: str, shape: tuple[int, ...], antennas: int | None) -> int:
    """The side that has `antennas` entries, or else the shorter one."""
    if 0 in shape:
        raise InputError(f"{name} is empty, with no samples; record it again")
    if len(shape) != 2:
        raise InputError(f"{name} has the shape {shape}; save a matrix of samples by antennas")
    wanted = antennas if antennas in shape else min(shape)
    if wanted is None or wanted > MAX_ANTENNAS:
        raise InputError(f"{name} has the shape {shape}; the limit is {MAX_ANTENNAS} antennas")
    return int(shape[1] == wanted)


def open_npy(path: Path, storage: Storage, antennas: int | None) -> Dataset:
    """Only the header is parsed, so nothing is unpickled and the samples stay on disk."""
    header = io.BytesIO(storage.peek(0, 1 << 14))
    try:
        first = np.lib.format.read_magic(header) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        shape, by_column, dtype = read(header)
    except Exception:  # The parser raises many kinds.
        raise InputError(f"{path} is no whole .npy file; write it with numpy.save") from None
    if dtype.kind != "c" or dtype.itemsize > 16:
        kind = f"real-valued {dtype.name}" if dtype.kind in "fiu" else dtype.name
        raise InputError(f"{path} holds {kind} values; save complex64 or complex128 samples")
    if len(shape) == 1:
        shape = (*shape, 1)
    elif len(shape) == 3 and not by_column and 0 < shape[2] <= MAX_ANTENNAS:
        antennas, shape = shape[2], (shape[0] * shape[1], shape[2])  # Frames, back to back.
    axis = antenna_axis(str(path), shape, antennas)
    offset, size = header.tell(), math.prod(shape) * dtype.itemsize
    if min(shape) < 0 or offset + size > storage.size:
        raise InputError(f"{path} is truncated: it is too short for its shape; copy it again")
    datatype = Datatype(np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}"))

    def part(first: int, length: int, antennas: int) -> Dataset:
        spare = storage.size - first - length
        dataset = Interleaved(storage, datatype, antennas, [(0, first)], spare)
        dataset.kind = "NumPy"
        return dataset

    if bool(axis) != by_column:
        return part(offset, size, shape[axis])
    row = size // shape[axis]
    return SideBySide(str(path), [part(offset + m * row, row, 1) for m in range(shape[axis])])
