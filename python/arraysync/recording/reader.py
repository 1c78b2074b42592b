"""One reader for every kind of recording."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..errors import InputError, check_integer, check_number
from ..files import PathLike
from ..limits import MAX_ANTENNAS
from .dataset import Dataset, side_by_side
from .datatype import Datatype
from .matrices import open_mat, open_npy
from .raw import open_raw
from .sigmf_files import find_sigmf, open_sigmf

# File Sinks that start together stop a buffer or so apart.
_LENGTH_TOLERANCE = 0.01


class Recording:
    """Samples from an array, in SigMF, raw, NumPy or MATLAB files, read a piece at a time.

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
            # A shell pattern such as `capture.*` names one SigMF recording twice.
            named = [find_sigmf(path) or path for path in files]
            if len(set(files)) == len(files):
                named = list(dict.fromkeys(named))
            each = antennas if len(named) == 1 else None
            parts = [_open(path, stored, each, sample_rate) for path in named]
        except InputError:
            raise
        except (OSError, ValueError) as error:  # A name that no file can have.
            raise InputError(f"cannot read the recording: {error!s:.200}; check the path") from None
        dataset = side_by_side(f"the recording of {len(parts)} files", parts, _LENGTH_TOLERANCE)
        check_integer(f"the antenna count of {dataset.name}", dataset.antennas, 1, MAX_ANTENNAS)
        if antennas not in (None, dataset.antennas):
            raise InputError(
                f"{dataset.name} has {dataset.antennas} antenna(s), not {antennas}; "
                "correct the antenna count"
            )
        self._dataset = dataset
        self.antennas: int = dataset.antennas
        #: On each antenna.
        self.samples: int = dataset.samples
        #: In hertz, or None where unknown.
        self.sample_rate: float | None = sample_rate or dataset.sample_rate
        #: (start, frequency, time) of each unbroken run of samples. The first starts at 0.
        self.captures = tuple(dataset.captures)

    def read(self, start: int = 0, count: int | None = None) -> np.ndarray:
        """complex64 (count, antennas) from sample `start`; fewer, or by default all, to the end."""
        start = check_integer("start", start, 0, 1 << 63)
        left = max(self.samples - start, 0)
        count = left if count is None else min(check_integer("count", count, 0, 1 << 63), left)
        if count == 0:
            return np.empty((0, self.antennas), np.complex64)
        return self._dataset.read(start, count)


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
    if name.lower().endswith(".mat") and not path.exists():
        return open_mat(path.with_name(name), antennas, variable)
    if path.suffix.lower() == ".mat":
        return open_mat(path, antennas)
    if path.suffix.lower() == ".npy":
        return open_npy(path, antennas)
    return open_raw(path, datatype, antennas or 1)
