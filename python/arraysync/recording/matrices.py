"""NumPy and MATLAB files that hold one complex matrix, with the antennas along either side."""

import io
import math
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..limits import MAX_ANTENNAS
from .dataset import Dataset, Interleaved, SideBySide
from .datatype import Datatype
from .storage import open_file

#: MATLAB files are compressed and must be loaded whole: 2 GiB in double precision.
MAX_MATLAB_SAMPLES = 1 << 27
_MATLAB_NUMBERS = ("double", "single", "int8", "int16", "int32", "int64")


class _InMemory(Dataset):
    def __init__(self, name: str, matrix: np.ndarray) -> None:
        self.name, self._matrix = name, matrix
        self.samples, self.antennas = matrix.shape

    def read(self, start: int, count: int) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.array(self._matrix[start : start + count], np.complex64, order="C")


def _antenna_axis(name: str, shape: tuple[int, ...], antennas: int | None) -> int:
    """The side that has `antennas` entries, or else the shorter one."""
    if 0 in shape:
        raise InputError(f"{name} is empty, with no samples; record it again")
    if len(shape) != 2:
        raise InputError(f"{name} has the shape {shape}; save a matrix of samples by antennas")
    wanted = antennas if antennas in shape else min(shape)
    if wanted is None or wanted > MAX_ANTENNAS:
        raise InputError(f"{name} has the shape {shape}; the limit is {MAX_ANTENNAS} antennas")
    return int(shape[1] == wanted)


def open_npy(path: Path, antennas: int | None) -> Dataset:
    """Only the header is parsed, so nothing is unpickled and the samples stay on disk."""
    storage = open_file(path)
    header = io.BytesIO(storage.read(0, min(storage.size, 1 << 14)).tobytes())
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
    axis = _antenna_axis(str(path), shape, antennas)
    offset, size = header.tell(), math.prod(shape) * dtype.itemsize
    if min(shape) < 0 or offset + size > storage.size:
        raise InputError(f"{path} is truncated: it is too short for its shape; copy it again")
    datatype = Datatype(np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}"))

    def part(first: int, length: int, antennas: int) -> Dataset:
        return Interleaved(storage, datatype, antennas, [(0, first)], storage.size - first - length)

    if bool(axis) != by_column:
        return part(offset, size, shape[axis])
    row = size // shape[axis]
    return SideBySide(str(path), [part(offset + m * row, row, 1) for m in range(shape[axis])])


def open_mat(path: Path, antennas: int | None, variable: str | None = None) -> Dataset:
    import scipy.io

    start = (storage := open_file(path)).read(0, min(storage.size, 16)).tobytes()
    if start.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Oct")):
        raise InputError(f"{path} is in the HDF5 (-v7.3) or Octave text form; save it with -v7")
    try:
        listed = scipy.io.whosmat(path)
        shapes = {
            name: shape
            for name, shape, kind in listed
            if kind in _MATLAB_NUMBERS and math.prod(shape) != 1 and variable in (None, name)
        }
        if sum(map(math.prod, shapes.values())) > MAX_MATLAB_SAMPLES:
            raise InputError(
                f"{path} has over {MAX_MATLAB_SAMPLES} values, and a MATLAB file must be loaded "
                "whole; save the samples as SigMF or a raw file"
            )
        loaded = scipy.io.loadmat(path, variable_names=list(shapes)) if shapes else {}
        found = [name for name in shapes if np.iscomplexobj(loaded[name])]
    except InputError:
        raise
    except Exception:  # The parser raises many kinds.
        raise InputError(f"{path} is truncated or no MATLAB file; save it again with -v7") from None
    if not found:
        held = ", ".join(
            f"{name} ({'real-valued' if name in shapes else kind}, {'×'.join(map(str, shape))})"
            for name, shape, kind in listed[:6]
        )
        raise InputError(
            f"{path} has no complex matrix{f' called {variable}' if variable else ''}, only "
            f"{held or 'a header'}; save the I/Q samples as a complex variable of their own"
        )
    if len(found) > 1:
        largest = max(found, key=lambda name: loaded[name].size)
        raise InputError(
            f"{path} has several complex matrices ({', '.join(found[:6])}); choose one, as in "
            f"{path}:{largest}"
        )
    matrix = loaded[found[0]]
    if matrix.ndim > 2 and matrix.squeeze().ndim == 2:
        matrix = matrix.squeeze()
    axis = _antenna_axis(f"{found[0]} in {path}", matrix.shape, antennas)
    return _InMemory(str(path), matrix if axis else matrix.T)
