"""Raw samples that arrive on standard input or a named pipe, and can be read only once."""

import os
import select
import sys
from pathlib import Path

import numpy as np

from ..errors import InputError, check_integer, check_number, warn
from ..limits import MAX_ANTENNAS
from .datatype import Datatype
from .raw import raw_datatype
from .reader import container_name

STANDARD_INPUT = "-"
_FIRST_BYTES = 1 << 14
_PATIENCE_SECONDS = 0.1


def is_pipe(name: str) -> bool:
    """Whether `name` can be read only once. Standard input from a file can be read as that file."""
    if name != STANDARD_INPUT:
        return os.path.exists(name) and Path(name).is_fifo()  # noqa: PTH110 - never raises
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("'-' reads samples from standard input; send them there with | or <")
    return not Path("/dev/stdin").is_file()


class Pipe:
    """The options are those of `Recording`. It waits for the first samples, to check their type."""

    def __init__(
        self,
        name: str,
        *,
        datatype: str | None = None,
        antennas: int | None = None,
        sample_rate: float | None = None,
    ) -> None:
        self.antennas = check_integer(
            "antennas", 1 if antennas is None else antennas, 1, MAX_ANTENNAS
        )
        self.sample_rate = sample_rate
        if sample_rate is not None:
            check_number("sample_rate", sample_rate, 1e-6)
        given = None if datatype is None else Datatype.parse(datatype)
        standard = name == STANDARD_INPUT
        self.name = "standard input" if standard else name
        target = sys.stdin.fileno() if standard else name
        self._file = open(target, "rb", buffering=0, closefd=not standard)  # noqa: SIM115
        self._held, self._ended = bytearray(), False
        while len(self._held) < _FIRST_BYTES and not self._ended:
            self._take(_FIRST_BYTES)
        if not self._held:
            raise InputError(f"{self.name} is empty, with no samples; check what should send them")
        if kind := container_name(bytes(self._held)):
            raise InputError(
                f"{self.name} holds {kind}, and a pipe takes raw samples; name the file"
            )
        self.datatype = raw_datatype(self.name, np.frombuffer(bytes(self._held), np.uint8), given)

    def _take(self, most: int) -> None:
        piece = self._file.read(most)
        self._held += piece or b""
        self._ended = piece == b""

    def read(self, count: int) -> np.ndarray | None:
        """Up to `count` snapshots; none if the pipe is silent for a moment, and None at its end."""
        size, wait = self.datatype.size * self.antennas, _PATIENCE_SECONDS
        while len(self._held) < count * size and not self._ended:
            if not select.select([self._file], [], [], wait)[0]:
                break
            self._take(count * size - len(self._held))
            wait = 0
        whole = min(len(self._held) // size, count) * size
        if self._ended and not whole:
            if self._held:
                warn(f"{self.name} ended inside a sample; check the datatype and antenna count")
                self._held.clear()
            return None
        raw, self._held = self._held[:whole], self._held[whole:]
        return self.datatype.decode(np.frombuffer(raw, np.uint8)).reshape(-1, self.antennas)
