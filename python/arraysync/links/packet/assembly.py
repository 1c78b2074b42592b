"""Puts a file together from its packets, which may come in any order, and more than once."""

import tempfile
from itertools import pairwise
from typing import BinaryIO

from ..base import Packet

_RANGES_NAMED = 12
_MEMORY_BYTES = 1 << 24


class FileAssembly:
    """Pieces are stored as they come, so a false sequence number cannot make it grow."""

    def __init__(self) -> None:
        self._store = tempfile.SpooledTemporaryFile(_MEMORY_BYTES)  # noqa: SIM115
        self._stored = 0
        self._places: dict[int, tuple[int, int]] = {}
        self._finals: set[int] = set()
        self._mixed = False

    def add(self, packet: Packet) -> None:
        """Take a packet that has passed its check."""
        sequence = packet.fields["sequence"]
        if packet.fields["final"]:
            self._finals.add(sequence)
        if sequence in self._places:
            self._mixed |= self._read(sequence) != packet.data
        else:
            self._places[sequence] = self._stored, len(packet.data)
            self._store.seek(self._stored)
            self._stored += self._store.write(packet.data)

    def problem(self) -> str:
        """Why the file is not whole; empty if it is."""
        have = sorted(self._places)
        if self._mixed or (self._finals and self._finals != {have[-1]}):
            return "the packets are from more than one file"
        gaps = [(a + 1, b - 1) for a, b in pairwise([-1, *have]) if b > a + 1]
        names = [str(a) if a == b else f"{a} to {b}" for a, b in gaps[:_RANGES_NAMED]]
        if unnamed := sum(b - a + 1 for a, b in gaps[_RANGES_NAMED:]):
            names.append(f"{unnamed} more")
        if not self._finals:
            names.append(f"{have[-1] + 1 if have else 0} to the end")
        total = f" of {have[-1] + 1}" if self._finals else ""
        return f"missing pieces{total}: {', '.join(names)}" if names else ""

    def write(self, file: BinaryIO) -> None:
        for sequence in sorted(self._places):
            file.write(self._read(sequence))

    def close(self) -> None:
        self._store.close()

    def _read(self, sequence: int) -> bytes:
        place, length = self._places[sequence]
        self._store.seek(place)
        return self._store.read(length)
