"""Samples on one or more antennas, however they are stored."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError, warn
from .datatype import Datatype
from .storage import Storage
from .timestamps import Time, format_time, seconds_between


class Capture(NamedTuple):
    """Where an unbroken run of samples begins, with its frequency and time where known."""

    start: int
    frequency: float | None = None
    time: Time | None = None


class Dataset:
    name: str
    antennas: int
    samples: int
    sample_rate: float | None = None
    captures: Sequence[Capture] = (Capture(0),)
    kind = ""  #: of file, as people call it
    datatype: Datatype | None = None
    #: The file, if it holds these samples, interleaved, and nothing else.
    plain_file: Path | None = None
    #: Where the recording states them: the first antenna's number in the array, and every
    #: antenna's position, (antennas, 3) in metres.
    first_channel: int | None = None
    positions: np.ndarray | None = None

    def read(self, start: int, count: int) -> np.ndarray:
        """complex64 (count, antennas), of a range that is not empty and lies inside."""
        raise NotImplementedError

    def read_into(self, start: int, out: np.ndarray) -> None:
        """As `read`, to fill the C-ordered `out`."""
        out[:] = self.read(start, len(out))


class Interleaved(Dataset):
    """Snapshots one after another, perhaps with other bytes between runs of them."""

    def __init__(
        self,
        storage: Storage,
        datatype: Datatype,
        antennas: int,
        headers: Sequence[tuple[int, int]] = (),
        trailing_bytes: int = 0,
        may_be_cut: bool = False,
    ) -> None:
        """`headers` are (sample, bytes that precede it), in rising order.

        If the file `may_be_cut`, as when its recorder was killed, an incomplete end is left out.
        """
        self.name, self.antennas = storage.name, antennas
        self._storage, self._datatype = storage, datatype
        self.datatype = datatype
        self._snapshot_bytes = datatype.size * antennas
        self._run_starts, self._skipped = [0], [0]
        size = storage.size - trailing_bytes
        for start, length in headers:
            if self._skipped[-1] + start * self._snapshot_bytes < size:
                self._run_starts.append(start)
                self._skipped.append(self._skipped[-1] + length)
        self.samples, spare = divmod(size - self._skipped[-1], self._snapshot_bytes)
        if size <= self._skipped[-1]:
            raise InputError(f"{self.name} is empty, with no samples; record it again")
        if self.samples * self._snapshot_bytes == storage.size:
            self.plain_file = storage.whole_file
        if spare and may_be_cut and self.samples >= max(self._run_starts[-1], 1):
            warn(
                f"{self.name} ends inside a sample, so its last {spare} byte(s) are left out; "
                f"if it was not cut short, it is not {datatype} on {antennas} antenna(s)"
            )
        elif spare or self.samples < self._run_starts[-1]:
            raise InputError(
                f"{self.name} is truncated, or is not {datatype} on {antennas} antenna(s): its "
                f"{size - self._skipped[-1]} bytes are no whole number of "
                f"{self._snapshot_bytes}-byte snapshots; check the datatype and antenna count, "
                "or copy the file again"
            )

    def read(self, start: int, count: int) -> np.ndarray:
        pieces, end = [], start + count
        while start < end:
            run = bisect_right(self._run_starts, start)
            stop = min([end, *self._run_starts[run : run + 1]])
            offset = self._skipped[run - 1] + start * self._snapshot_bytes
            pieces.append(self._storage.read(offset, (stop - start) * self._snapshot_bytes))
            start = stop
        raw = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        return self._datatype.decode(raw).reshape(count, self.antennas)

    def read_into(self, start: int, out: np.ndarray) -> None:
        if self._datatype.part != np.float32 or self._run_starts[-1] > start:
            return super().read_into(start, out)
        offset = self._skipped[-1] + start * self._snapshot_bytes
        return self._storage.read_into(offset, out.reshape(-1).view(np.uint8))


class OneAfterAnother(Dataset):
    """Several datasets of the same antennas as one stretch of time."""

    def __init__(self, name: str, parts: Sequence[Dataset]) -> None:
        self.name, self.antennas, self._parts = name, parts[0].antennas, parts
        *self._starts, self.samples = accumulate((part.samples for part in parts), initial=0)

    def read(self, start: int, count: int) -> np.ndarray:
        pieces, end = [], start + count
        while start < end:
            number = bisect_right(self._starts, start) - 1
            part, inside = self._parts[number], start - self._starts[number]
            pieces.append(part.read(inside, min(end - start, part.samples - inside)))
            start += len(pieces[-1])
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


class SideBySide(Dataset):
    """Several datasets as the antennas of one array, up to the end of the shortest."""

    def __init__(self, name: str, parts: Sequence[Dataset]) -> None:
        self.name, self._parts = name, parts
        self.antennas = sum(part.antennas for part in parts)
        self.samples = min(part.samples for part in parts)
        self.sample_rate = self._agreed("sample rates", [part.sample_rate for part in parts])
        self._agreed("frequencies", [part.captures[0].frequency for part in parts])
        self._check_times()
        self.kind, self.datatype = parts[0].kind, parts[0].datatype
        positions = [part.positions for part in parts if part.positions is not None]
        if len(positions) == len(parts):
            self.positions = np.concatenate(positions)
        # A break on any antenna is a break in the array.
        captures = {capture.start: capture for part in parts[::-1] for capture in part.captures}
        self.captures = [captures[start] for start in sorted(captures) if start < self.samples]

    def _check_times(self) -> None:
        """Dates are often the computer's and not the radio's, so a small difference only warns."""
        known = sorted((p.captures[0].time, p.name) for p in self._parts if p.captures[0].time)
        if not known:
            return
        (early, first), (late, last) = known[0], known[-1]
        seconds = seconds_between(early, late)
        problem = (
            f"{first} and {last} began {seconds:.9g} s apart by their core:datetime or rx_time, "
            f"at {format_time(early)} and {format_time(late)}"
        )
        if self.sample_rate and seconds * self.sample_rate >= self.samples:
            raise InputError(
                f"{problem}, so they share no time; give the antennas of one recording, or "
                "correct the dates"
            )
        if seconds * (self.sample_rate or np.inf) > 0.5:
            warn(f"{problem}; they are read as if they began together")

    def _agreed(self, what: str, values: Sequence[float | None]) -> float | None:
        known = [(v, p.name) for v, p in zip(values, self._parts, strict=True) if v is not None]
        for value, name in known:
            if not np.isclose(value, known[0][0], rtol=1e-6, atol=0):
                raise InputError(
                    f"{known[0][1]} and {name} have different {what}, {known[0][0]:.9g} and "
                    f"{value:.9g} Hz; give the antennas of one recording"
                )
        return known[0][0] if known else None

    def read(self, start: int, count: int) -> np.ndarray:
        return np.concatenate([part.read(start, count) for part in self._parts], axis=1)


def side_by_side(name: str, parts: Sequence[Dataset], tolerance: float = 0) -> Dataset:
    """`parts` as one array. Their lengths may differ by the fraction `tolerance`."""
    ordered = sorted(parts, key=lambda part: part.samples)
    shortest, longest = ordered[0], ordered[-1]
    if shortest.samples < (1 - tolerance) * longest.samples:
        raise InputError(
            f"the antennas differ in length: {shortest.name} has {shortest.samples} samples and "
            f"{longest.name} has {longest.samples}; if they began together, truncate them to "
            "the shortest"
        )
    return parts[0] if len(parts) == 1 else SideBySide(name, parts)
