"""Cuts an endless stream into sweeps by time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .sweeps import SweepReceiver


class Sweep(NamedTuple):
    number: int
    origin: float  #: where it is expected to begin
    first: int  #: the time of `samples[0]`
    samples: np.ndarray  #: NaN where lost


class SweepCollector:
    """Times count samples since the stream began, lost ones included."""

    def __init__(self, receiver: SweepReceiver, origin: float) -> None:
        self._receiver, self._origin = receiver, origin
        self._length = receiver.schedule.frames * receiver.period
        self._time = 0
        self._open = self._sweep(0)

    def feed(self, samples: np.ndarray) -> Iterator[Sweep]:
        """Take the next `samples`, and give the sweeps that are over with them."""
        while len(samples):
            filled, room = self._time - self._open.first, self._open.samples
            count = min(len(samples), -filled if filled < 0 else max(len(room) - filled, 0))
            if filled >= 0:
                room[filled : filled + count] = samples[:count]
            samples, self._time = samples[count:], self._time + count
            if filled + count >= len(room):
                yield self._open
                self._advance()

    def skip(self, lost: int) -> None:
        self._time += lost

    def discard(self) -> None:
        """Drop the open sweep's samples so far, as after a retune."""
        self._open.samples[:] = np.nan

    def follow(self, number: int, origin: float) -> None:
        """Sweep `number` did begin at `origin`: the sample clocks drift apart."""
        self._origin = origin - number * self._length

    def finish(self) -> Iterator[Sweep]:
        """Give what the stream's end has cut short, if that is more than a frame or two."""
        sweep = self._open
        if self._time > sweep.origin + 2 * self._receiver.period:
            yield sweep._replace(samples=sweep.samples[: self._time - sweep.first])

    def _sweep(self, earliest: int) -> Sweep:
        number = max(earliest, int((self._time - self._origin) // self._length))
        origin = self._origin + number * self._length
        first, end = (max(time, 0) for time in self._receiver.extent(origin))
        shape = end - first, self._receiver.schedule.receive_chains
        return Sweep(number, origin, first, np.full(shape, np.nan, np.complex64))

    def _advance(self) -> None:
        last, self._open = self._open, self._sweep(self._open.number + 1)
        overlap = last.samples[self._open.first - last.first :]
        self._open.samples[: len(overlap)] = overlap
