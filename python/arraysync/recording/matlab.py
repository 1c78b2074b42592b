"""MATLAB files with one complex matrix: up to -v7 through SciPy, and -v7.3 through h5py."""

import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from . import matrices
from .dataset import Dataset
from .storage import Storage

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HEADER_BYTES, _COMPRESSED, _COMPLEX_FLAG, _OPAQUE = 128, 15, 0x800, 17
# MATLAB's classes, by their number in the file. An object is a string, table, datetime or the like.
_CLASSES = (
    *("", "cell", "struct", "object", "char", "sparse", "double", "single", "int8", "uint8"),
    *("int16", "uint16", "int32", "uint32", "int64", "uint64", "function", "object"),
)
_NUMBERS = _CLASSES[6:16]
MAX_VARIABLES = 1 << 14


class _Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    kind: str
    is_complex: bool


class _Matrix(Dataset):
    """An array in memory or in an HDF5 file. Sides of length one beyond two are passed over."""

    def __init__(
        self, name: str, values: Any, kind: str, antennas: int | None, backwards: bool = False
    ) -> None:
        """HDF5 lists MATLAB's sides `backwards`."""
        self.name, self._values = name, values
        sides = list(range(values.ndim))[:: -1 if backwards else 1]
        if len(sides) > 2:
            sides = [side for side in sides if values.shape[side] != 1]
        shape = tuple(values.shape[side] for side in sides) + (1,) * (len(sides) == 1)
        axis = matrices.antenna_axis(name, shape, antennas)
        if axis == 0 and len(sides) == 1:
            raise InputError(f"{name} is one antenna's samples; correct the antenna count")
        self.antennas, self.samples, self._time = shape[axis], shape[1 - axis], sides[1 - axis]
        self._half_range = 2.0 ** (np.iinfo(kind).bits - 1) if "int" in kind else 1.0
        self._zero = self._half_range * (1 + 1j) if kind.startswith("uint") else 0

    @np.errstate(over="ignore", invalid="ignore")
    def read(self, start: int, count: int) -> np.ndarray:
        try:
            piece = self._values[(slice(None),) * self._time + (slice(start, start + count),)]
        except OSError:
            raise InputError(
                f"{self.name} is damaged after sample {start}; copy it again"
            ) from None
        if piece.dtype.names:
            piece = piece["real"] + 1j * piece["imag"]
        if self._half_range != 1:
            piece = (piece - self._zero) / self._half_range
        piece = np.moveaxis(piece, self._time, 0).reshape(count, self.antennas)
        return np.array(piece, np.complex64, order="C")


def is_matlab(head: bytes) -> bool:
    return head.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT", _HDF5)) or head[512:520] == _HDF5


def open_matlab(path: Path, storage: Storage, antennas: int | None, wanted: str | None) -> Dataset:
    head = storage.peek(0, 520)
    if head.startswith(b"# Created by Oct"):
        raise InputError(f"{path} is in Octave's text form; save it with -v7")
    is_hdf5 = head.startswith((b"MATLAB 7.3", _HDF5)) or head[512:] == _HDF5
    try:
        if is_hdf5:
            dataset = _open_hdf5(path, antennas, wanted)
        else:
            dataset = _load(path, storage, antennas, wanted)
    except (InputError, ImportError):
        raise
    except Exception:  # The parsers raise many kinds.
        raise InputError(
            f"{path} is truncated or no MATLAB file; save it with -v7 or -v7.3"
        ) from None
    dataset.kind = "MATLAB"
    return dataset


def _choose(path: Path, listed: Sequence[_Variable], wanted: str | None) -> _Variable:
    found = [v for v in listed if v.is_complex and math.prod(v.shape) != 1]
    found = [v for v in found if wanted in (None, v.name)]
    if not found:
        held = ", ".join(
            f"{name} ({'real-valued' if kind in _NUMBERS and not is_complex else kind}"
            f"{', ' * bool(shape)}{'×'.join(map(str, shape))})"
            for name, shape, kind, is_complex in listed[:6]
        )
        raise InputError(
            f"{path} has no complex matrix{f' called {wanted}' if wanted else ''}, only "
            f"{held or 'a header'}; save the I/Q samples as a complex variable of their own"
        )
    if len(found) > 1:
        largest = max(found, key=lambda variable: math.prod(variable.shape))
        raise InputError(
            f"{path} has several complex matrices ({', '.join(v.name for v in found[:6])}); "
            f"choose one, as in {path}:{largest.name}"
        )
    return found[0]


def _load(path: Path, storage: Storage, antennas: int | None, wanted: str | None) -> Dataset:
    import scipy.io

    with path.open("rb") as file:
        if 0 in storage.peek(0, 4):  # Version 4 has no header, no objects and no compression.
            every = (
                scipy.io.loadmat(file) if storage.size <= 8 * matrices.MAX_MATLAB_SAMPLES else {}
            )
            listed = [_Variable(k, v.shape, "double", np.iscomplexobj(v)) for k, v in every.items()]
        else:
            listed = [variable for variable in _variables(storage) if variable.name]
        name, shape, kind, _ = _choose(path, listed, wanted)
        if math.prod(shape) > matrices.MAX_MATLAB_SAMPLES:
            raise InputError(
                f"{name} in {path} has over {matrices.MAX_MATLAB_SAMPLES} values, and must be "
                "loaded whole; save it with -v7.3, which is read in pieces"
            )
        values = scipy.io.loadmat(file, variable_names=[name])[name]
    return _Matrix(f"{name} in {path}", values, kind, antennas)


def _variables(storage: Storage) -> Iterator[_Variable]:
    """From each one's first bytes. SciPy's `whosmat` fails on a file that holds an object."""
    order, offset = {b"IM": "<", b"MI": ">"}[storage.peek(126, 2)], _HEADER_BYTES
    for _ in range(MAX_VARIABLES):
        if offset >= storage.size:
            return
        head = storage.peek(offset, 4096)
        tag, size = struct.unpack_from(order + "II", head)
        offset += 8 + size
        if offset > storage.size:
            raise EOFError
        fields = _elements(
            zlib.decompressobj().decompress(head[8:], 4096)[8:] if tag == _COMPRESSED else head[8:],
            order,
        )
        flags = struct.unpack_from(order + "I", next(fields))[0]
        shape = (
            () if flags & 0xFF == _OPAQUE else np.frombuffer(next(fields), order + "u4").tolist()
        )
        kind = _CLASSES[min(flags & 0xFF, _OPAQUE)]
        is_complex = kind in _NUMBERS and bool(flags & _COMPLEX_FLAG)
        yield _Variable(next(fields).decode("latin-1"), tuple(shape), kind, is_complex)
    raise InputError(f"{storage.name} has over {MAX_VARIABLES} variables; save the samples alone")


def _elements(raw: bytes, order: str) -> Iterator[bytes]:
    while True:
        tag, size = struct.unpack_from(order + "II", raw)
        if tag >> 16:  # Up to four bytes share a word with their tag.
            yield raw[4 : 4 + (tag >> 16)]
            size = 0
        else:
            yield raw[8 : 8 + size]
        raw = raw[8 + size + -size % 8 :]


def _open_hdf5(path: Path, antennas: int | None, wanted: str | None) -> Dataset:
    import h5py

    listed, datasets = [], {}

    def note(place: str, item: Any) -> None:
        # "#refs#" holds the insides of cells and objects. Samples in other files are not followed.
        if place.startswith("#") or not isinstance(item, h5py.Dataset):
            return
        if item.external or item.is_virtual or item.shape is None:
            return
        name, paired = place.replace("/", "."), item.dtype.names == ("real", "imag")
        part = item.dtype["real"] if paired else item.dtype
        stated = item.attrs.get("MATLAB_class", b"double")
        kind = (
            part.name if paired else stated.decode() if isinstance(stated, bytes) else str(stated)
        )
        listed.append(_Variable(name, item.shape[::-1], kind, paired or part.kind == "c"))
        datasets[name] = item

    h5py.File(path, "r").visititems(note)
    name, _, kind, _ = _choose(path, listed, wanted)
    return _Matrix(f"{name} in {path}", datasets[name], kind, antennas, backwards=True)
