"""Bytes at any offset of a file or of an archive's member, without holding them in memory."""

import lzma
import stat
import tarfile
import threading
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError

_ARCHIVE_ERRORS = (tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError)
_MAX_ARCHIVE_MEMBERS = 1 << 14


@contextmanager
def _reading(name: object) -> Iterator[None]:
    try:
        yield
    except _ARCHIVE_ERRORS:
        raise InputError(f"{name} is damaged, truncated or no archive; copy it again") from None
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}; check the path") from None


class Storage:
    """`size` bytes, called `name` in messages."""

    #: The file, if these are all of its bytes.
    whole_file: Path | None = None

    def __init__(self, name: str, size: int) -> None:
        self.name, self.size = name, size

    def read(self, offset: int, count: int) -> np.ndarray:
        raw = np.empty(count, np.uint8)
        self.read_into(offset, raw)
        return raw

    def read_into(self, offset: int, raw: np.ndarray) -> None:
        with _reading(self.name):
            if self._fill(offset, raw) != len(raw):
                raise InputError(f"{self.name} shrank while it was read; read a finished file")

    def peek(self, offset: int, count: int) -> bytes:
        """As many of the `count` bytes as there are."""
        count = min(count, self.size - offset)
        return self.read(offset, count).tobytes() if count > 0 else b""

    def _fill(self, offset: int, raw: np.ndarray) -> int:
        raise NotImplementedError


class _File(Storage):
    """Opened for each read, so that a thousand antennas need no thousand descriptors."""

    def __init__(self, name: str, size: int, path: Path, first: int = 0) -> None:
        super().__init__(name, size)
        self._path, self._first = path.absolute(), first

    def _fill(self, offset: int, raw: np.ndarray) -> int:
        with self._path.open("rb") as file:
            file.seek(self._first + offset)
            return file.readinto(raw.data)


class _Compressed(Storage):
    """Kept open, because a decompressor can only reach an offset by starting again."""

    def __init__(self, name: str, size: int, opener: Callable[[ExitStack], Any]) -> None:
        super().__init__(name, size)
        self._opener, self._stream = opener, None
        self._resources, self._lock = ExitStack(), threading.Lock()
        weakref.finalize(self, self._resources.close)

    def _fill(self, offset: int, raw: np.ndarray) -> int:
        with self._lock:
            stream = self._stream = self._stream or self._opener(self._resources)
            stream.seek(offset)
            return stream.readinto(raw.data)


def open_file(path: Path) -> Storage:
    with _reading(path):
        status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path} is a folder; name the recording's files")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a device or a pipe; save the samples to a file first")
    file = _File(str(path), status.st_size, path)
    file.whole_file = path.resolve()
    return file


def open_archive(path: Path) -> dict[str, Storage]:
    """The regular files in a tar or zip archive, by name. Nothing is unpacked onto disk."""
    open_file(path)
    members: dict[str, Storage] = {}
    with _reading(path):
        for name, member in _zip_members(path) if path.suffix == ".zip" else _tar_members(path):
            if len(members) == _MAX_ARCHIVE_MEMBERS:
                raise InputError(f"{path} holds too many files; unpack it and name the recording")
            members[name] = member
    return members


def _zip_members(path: Path) -> Iterator[tuple[str, Storage]]:
    def opener(name: str, whole: Path, resources: ExitStack) -> Any:
        try:
            return resources.enter_context(zipfile.ZipFile(whole)).open(name)
        except RuntimeError:
            raise InputError(f"{path} is encrypted or oddly compressed; unpack it") from None

    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            name, reopen = entry.filename, partial(opener, entry.filename, path.absolute())
            yield name, _Compressed(f"{name} in {path}", entry.file_size, reopen)


def _tar_members(path: Path) -> Iterator[tuple[str, Storage]]:
    def opener(entry: tarfile.TarInfo, whole: Path, resources: ExitStack) -> Any:
        return resources.enter_context(tarfile.open(whole)).extractfile(entry)

    plain = path.suffix == ".sigmf"
    with tarfile.open(path, "r:" if plain else "r:*") as archive:
        for entry in filter(tarfile.TarInfo.isreg, archive):
            name = f"{entry.name} in {path}"
            if plain and not entry.issparse():
                yield entry.name, _File(name, entry.size, path, entry.offset_data)
            else:
                reopen = partial(opener, entry, path.absolute())
                yield entry.name, _Compressed(name, entry.size, reopen)
