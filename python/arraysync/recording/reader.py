"""One reader for every kind of recording."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..errors import InputError, check_integer, check_number
from ..files import PathLike
from ..geometry import Array
from ..limits import MAX_ANTENNAS
from .dataset import Dataset, side_by_side
from .datatype import Datatype
from .file_meta import is_file_meta, open_file_meta
from .kraken import is_kraken, open_kraken
from .matlab import is_matlab, open_matlab
from .matrices import is_npy, open_npy
from .raw import open_raw
from .sigmf_files import DATA, find_sigmf, open_sigmf
from .spatial import array_of, in_channel_order
from .storage import open_file
from .wav import is_wav, open_wav

_HEAD_BYTES = 1024
_CONTAINERS = {
    "a WAV file": is_wav,
    "a NumPy file": is_npy,
    "a MATLAB file": is_matlab,
    "a KrakenSDR file": is_kraken,
    "a File Meta Sink file": is_file_meta,
}
# Zip (and so .npz), gzip and xz.
_PACKED = (b"PK\x03\x04", b"\x1f\x8b\x08", b"\xfd7zXZ\x00")
# File Sinks that start together stop a buffer or so apart.
_LENGTH_TOLERANCE = 0.01


class Recording:
    """Samples from an array, read a piece at a time. docs/recordings.md lists the kinds of file.

    `paths` is one file, or several whose antennas are taken in that order. `datatype` (a SigMF
    name such as `ci16_le`) and `antennas` describe raw files; other kinds are checked against
    them. `sample_rate` replaces the recording's own. Integer samples are scaled to ±1.
    """

    def __init__(
        self,
        paths: PathLike | Iterable[PathLike],
        *,
        datatype: str | None = None,
        antennas: int | None = None,
        sample_rate: float | None = None,
    ) -> None:
        files = _as_paths(paths)
        if antennas is not None:
            antennas = check_integer("antennas", antennas, 1, MAX_ANTENNAS)
        if sample_rate is not None:
            sample_rate = check_number("sample_rate", sample_rate, 1e-6)
        stored = None if datatype is None else Datatype.parse(datatype)
        try:
            # A shell pattern such as `capture.*` can name one recording twice.
            named = [find_sigmf(path) or _data_file(path) for path in files]
            if len(set(files)) == len(files):
                named = list(dict.fromkeys(named))
            each = antennas if len(named) == 1 else None
            if all(path.is_file() and is_kraken(_head(path)) for path in named):
                parts = [open_kraken([open_file(path) for path in named])]
            else:
                parts = [_open(path, stored, each, sample_rate) for path in named]
        except InputError:
            raise
        except (OSError, ValueError) as error:  # A name that no file can have.
            raise InputError(f"cannot read the recording: {error!s:.200}; check the path") from None
        name = f"the recording of {len(parts)} files"
        dataset = side_by_side(name, in_channel_order(parts), _LENGTH_TOLERANCE)
        check_integer(f"the antenna count of {dataset.name}", dataset.antennas, 1, MAX_ANTENNAS)
        if antennas not in (None, dataset.antennas):
            raise InputError(
                f"{dataset.name} has {dataset.antennas} antenna(s), not {antennas}; "
                "correct the antenna count"
            )
        self._dataset = dataset
        self._files = {file.resolve() for path in named for file in (path, path.with_suffix(DATA))}
        self.antennas: int = dataset.antennas
        #: On each antenna.
        self.samples: int = dataset.samples
        #: In hertz, or None where unknown.
        self.sample_rate: float | None = sample_rate or dataset.sample_rate
        #: (start, frequency, time) of each unbroken run of samples. The first starts at 0.
        self.captures = tuple(dataset.captures)
        #: Where the antennas stand, if the recording says.
        self.array: Array | None = array_of(dataset)

    def read(self, start: int = 0, count: int | None = None) -> np.ndarray:
        """complex64 (count, antennas) from sample `start`; fewer, or by default all, to the end."""
        start = check_integer("start", start, 0, 1 << 63)
        left = max(self.samples - start, 0)
        count = left if count is None else min(check_integer("count", count, 0, 1 << 63), left)
        if count == 0:
            return np.empty((0, self.antennas), np.complex64)
        return self._dataset.read(start, count)

    def _read_into(self, start: int, out: np.ndarray) -> None:
        """Fills a block's output buffer, with no copy if the file holds complex64 snapshots."""
        self._dataset.read_into(start, out)


def _as_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    listed = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    if not listed or not all(isinstance(path, str | os.PathLike) and path for path in listed):
        raise InputError("no recording was named; give a file name, or a list of them")
    if len(listed) > MAX_ANTENNAS:
        raise InputError(f"{len(listed)} files were named; the limit is {MAX_ANTENNAS} antennas")
    return [Path(os.path.expanduser(path)) for path in listed]  # noqa: PTH111 - never raises


def _open(
    path: Path, datatype: Datatype | None, antennas: int | None, sample_rate: float | None
) -> Dataset:
    if find_sigmf(path):
        return open_sigmf(path, datatype, sample_rate)
    name, _, variable = path.name.rpartition(":")
    if name and not path.exists() and path.with_name(name).is_file():
        return open_matlab(
            path.with_name(name), open_file(path.with_name(name)), antennas, variable
        )
    storage, head = open_file(path), _head(path)
    if is_npy(head):
        return open_npy(path, storage, antennas)
    if is_matlab(head):
        return open_matlab(path, storage, antennas, None)
    beside = path.with_name(path.name + ".hdr")
    if is_wav(head):
        dataset = open_wav(path, storage)
    elif is_file_meta(head):
        dataset = open_file_meta(storage, None, datatype)
    elif beside.is_file() and is_file_meta(_head(beside)):
        dataset = open_file_meta(storage, open_file(beside), datatype)
    else:
        return _open_unmarked(path, head, datatype, antennas)
    if datatype not in (None, dataset.datatype):
        raise InputError(
            f"{path} says its samples are {dataset.datatype}, not {datatype}; "
            "leave the datatype out"
        )
    return dataset


def _open_unmarked(
    path: Path, head: bytes, datatype: Datatype | None, antennas: int | None
) -> Dataset:
    """A file whose first bytes are those of no kind that we read."""
    suffix = path.suffix.lower()
    if is_kraken(head):
        raise InputError(f"{path} is a KrakenSDR file, and others named are not; name one kind")
    if suffix == ".mat":  # Version 4, and files whose first line was rewritten.
        return open_matlab(path, open_file(path), antennas, None)
    if suffix == ".npy":
        raise InputError(f"{path} is no whole .npy file; write it with numpy.save")
    if datatype is None and suffix in (".wav", ".iqf", ".h5", ".hdf5", ".hdr"):
        raise InputError(f"{path} lacks a {suffix} file's header; if it is raw, give its datatype")
    if datatype is None and head.startswith(_PACKED) and suffix != ".npz":
        raise InputError(f"{path} is compressed; unpack it first")
    return open_raw(path, datatype, antennas or 1)


def _data_file(path: Path) -> Path:
    """`path`, or the samples if it names File Meta Sink's detached header."""
    return path.with_suffix("") if path.suffix == ".hdr" and is_file_meta(_head(path)) else path


def _head(path: Path) -> bytes:
    return open_file(path).peek(0, _HEAD_BYTES)


def container_name(head: bytes) -> str | None:
    """What kind of file begins with these bytes, if it is one with a header."""
    return next((name for name, fits in _CONTAINERS.items() if fits(head)), None)
