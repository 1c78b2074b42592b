"""Writes multichannel SigMF a piece at a time."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .. import __version__
from ..errors import InputError, check_integer, check_number
from ..files import PathLike, check_writable, whole_file, write_json
from ..limits import MAX_ANTENNAS
from .dataset import Capture
from .datatype import Datatype
from .metadata import RECORDER
from .sigmf_files import DATA, META
from .timestamps import MAX_SECONDS, Time, format_time, later


class SigmfWriter:
    """A recording that appears, as `meta_path` and `data_path`, only once it is committed.

    As a context manager it commits at the end, or discards after an exception. `path` is the stem
    or the name of either file. Writing on after a commit extends the recording.
    """

    def __init__(
        self,
        path: PathLike,
        antennas: int,
        *,
        sample_rate: float | None = None,
        frequency: float | None = None,
        datatype: str = "cf32_le",
        description: str = "",
        overwrite: bool = False,
    ) -> None:
        stem = os.fspath(path).removesuffix(META).removesuffix(DATA).removesuffix(".sigmf")
        if not stem or stem.endswith(os.sep):
            raise InputError(f"'{path}' names no file; give the recording a name")
        self.meta_path = check_writable(stem + META, overwrite).absolute()
        self.data_path = check_writable(stem + DATA, overwrite).absolute()
        self.antennas = check_integer("antennas", antennas, 1, MAX_ANTENNAS)
        #: May be set until the commit.
        self.sample_rate = sample_rate
        if sample_rate is not None:
            self.sample_rate = check_number("sample_rate", sample_rate, 1, 1e12)
        #: As SigMF has them. They too may be set until the commit.
        self.annotations: list[dict[str, Any]] = []
        self.extensions: list[dict[str, Any]] = []
        #: Written so far, on each antenna.
        self.samples = 0
        self._datatype = Datatype.parse(datatype)
        self._description, self._overwrite = description, overwrite
        self._captures = [Capture(0)]
        self._committed: int | None = None
        self._pending = ExitStack()
        self._file: BinaryIO | None = None
        self.mark(frequency=frequency)

    def mark(self, *, frequency: float | None = None, time: Time | None = None) -> None:
        """Begin a capture at the next sample, after a retune or a gap."""
        if frequency is not None:
            frequency = check_number("frequency", frequency, -1e12, 1e12)
        if time is not None:
            time = later((int(time[0]), 0.0), check_number("the time's fraction", time[1]))
            check_integer("the time in seconds", time[0], 0, MAX_SECONDS)
        last = self._captures[-1]
        if last.start == self.samples:
            self._captures.pop()
            time = time or last.time
        kept = last.frequency if frequency is None else frequency
        self._captures.append(Capture(self.samples, kept, time))

    def write(self, samples: np.ndarray) -> None:
        """Append `samples`, shaped (samples, antennas) or (frames, samples, antennas)."""
        if samples.ndim < 2 or samples.shape[-1] != self.antennas:
            raise InputError(f"samples must be shaped (n, {self.antennas}), not {samples.shape}")
        with self._discarding_on_failure():
            self._data_file().write(self._datatype.encode(samples).data)
        self.samples += samples.size // self.antennas

    def commit(self) -> None:
        """Make all that was written so far a whole recording."""
        with self._discarding_on_failure():
            self._data_file().close()
            overwrite = self._overwrite or self._committed is not None
            with whole_file(self.meta_path, overwrite) as partial:
                write_json(partial, self.document(self._written()), overwrite=False)
                self._pending.close()
        self._file, self._committed = None, self.samples

    def discard(self) -> None:
        """Drop all that was written since the last commit."""
        self._file, self.samples = None, self._committed or 0
        self._captures = self._written()
        try:
            with self._pending:
                raise _Discarded
        except (_Discarded, OSError):  # Closing a file on a full disk fails once more.
            if self._committed is not None:
                os.truncate(self.data_path, self.samples * self.antennas * self._datatype.size)

    def __enter__(self) -> "SigmfWriter":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.commit()
        else:
            self.discard()

    @contextmanager
    def _discarding_on_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.discard()
            raise InputError(
                f"cannot write {self.data_path}: {error.strerror}; make room, or choose another "
                "folder"
            ) from None
        except BaseException:
            self.discard()
            raise

    def _data_file(self) -> BinaryIO:
        if self._file is None:
            path: Path = self.data_path
            if self._committed is None:
                path = self._pending.enter_context(whole_file(path, self._overwrite))
            self._file = self._pending.enter_context(path.open("ab"))
        return self._file

    def _written(self) -> list[Capture]:
        return [capture for capture in self._captures if capture.start < max(self.samples, 1)]

    def document(self, captures: Sequence[Capture]) -> dict[str, Any]:
        def core(**fields: Any) -> dict[str, Any]:
            return {f"core:{key}": value for key, value in fields.items() if value is not None}

        return {
            "global": core(
                version="1.2.0",
                datatype=str(self._datatype),
                num_channels=self.antennas,
                sample_rate=self.sample_rate,
                description=self._description or None,
                recorder=f"{RECORDER} {__version__}",
                extensions=self.extensions or None,
            ),
            "captures": [
                core(sample_start=start, frequency=frequency, datetime=time and format_time(time))
                for start, frequency, time in captures
            ],
            "annotations": self.annotations,
        }


class _Discarded(Exception):
    """Unwinds `whole_file`, which then removes its temporary file."""
