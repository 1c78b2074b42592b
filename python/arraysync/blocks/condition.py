"""The block that mirrors, shifts and resamples all antennas alike."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ..frontend.conditioner import Conditioner
from ..recording.timestamps import later
from .base import snapshots
from .radio_state import radio_changes
from .shell import FlushingBlock, Shell
from .tags import RX_FREQ, RX_RATE, RX_TIME, Tag, from_pmt


class conditioner(Shell):
    """Snapshots in; snapshots out, at the signal's own centre and sample rate.

    The options are those of `Conditioner`. Each tag moves to the first output at or after its
    sample, and `rx_time`, `rx_freq` and `rx_rate` then describe that output. An `rx_rate` tag
    replaces `sample_rate`, since a radio may not support the rate that it was asked for.
    """

    _core: "_Conditioner"

    def __init__(
        self,
        antennas: int,
        *,
        sample_rate: float | None = None,
        signal_rate: float | None = None,
        shift: float = 0.0,
        mirror: bool | Iterable[int] = False,
    ) -> None:
        first = Conditioner(
            antennas, sample_rate=sample_rate, signal_rate=signal_rate, shift=shift, mirror=mirror
        )
        super().__init__(_Conditioner(first, signal_rate))

    @property
    def conditioner(self) -> Conditioner:
        """The one in use. Its `input_index` turns a frame's start into an index of the input."""
        return self._core.conditioner


class _Conditioner(FlushingBlock):
    def __init__(self, first: Conditioner, signal_rate: float | None) -> None:
        item = snapshots(first.antennas)
        super().__init__("conditioner", [item], [item])
        self.conditioner = first
        self._make = partial(
            Conditioner,
            first.antennas,
            signal_rate=signal_rate,
            shift=first.shift,
            mirror=first.mirror,
        )
        # These wait for their outputs. Their positions are the conditioner's output indices.
        self._tags: list[Tag] = []

    def _restarted(self) -> None:
        self.conditioner.reset()
        self._tags = []

    def _input_tags(self, port: int, count: int) -> list[Tag]:
        """The values stay PMTs, so that they are passed on with their types."""
        first = self.nitems_read(port)
        tags = self.get_tags_in_range(port, first, first + count)
        return [Tag(tag.offset - first, str(tag.key), tag.value) for tag in tags]

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        if self._ended(0):
            self._deliver(self.conditioner.produced, self.conditioner.finish())
            return False
        return super()._step(inputs)

    def _receive(self, items: np.ndarray, tags: list[Tag]) -> None:
        rates = [tag._replace(value=from_pmt(tag.value)) for tag in tags if tag.key == RX_RATE]
        done = 0
        for position, values in radio_changes(rates):
            if not math.isclose(values[RX_RATE], self.conditioner.sample_rate or 0, rel_tol=1e-9):
                self._feed(items, tags, done, position)
                self._deliver(self.conditioner.produced, self.conditioner.finish())
                self._tags = [tag._replace(position=0) for tag in self._tags]
                self.conditioner, done = self._make(sample_rate=values[RX_RATE]), position
        self._feed(items, tags, done, len(items))

    def _feed(self, items: np.ndarray, tags: list[Tag], begin: int, end: int) -> None:
        first = self.conditioner.consumed - begin
        self._tags += [self._moved(first + t[0], *t[1:]) for t in tags if begin <= t.position < end]
        self._deliver(self.conditioner.produced, self.conditioner.feed(items[begin:end]))

    def _moved(self, index: int, key: str, value: Any) -> Tag:
        conditioner = self.conditioner
        position = max(conditioner.output_index(index), conditioner.produced)
        plain: Any = from_pmt(value) if key in (RX_TIME, RX_FREQ, RX_RATE) else None
        if key == RX_RATE and conditioner.signal_rate:
            value = conditioner.signal_rate
        elif key == RX_FREQ and isinstance(plain, Real):
            value = float(plain) + conditioner.shift
        elif (
            key == RX_TIME and conditioner.sample_rate and any(radio_changes([Tag(0, key, plain)]))
        ):
            late = float(position * conditioner.ratio - index) / conditioner.sample_rate
            value = later(plain, late)
        return Tag(position, key, value)

    def _deliver(self, first: int, items: np.ndarray) -> None:
        end = first + len(items)
        due = [Tag(at - first, key, value) for at, key, value in self._tags if at < end]
        self._tags = [tag for tag in self._tags if tag.position >= end]
        self._emit(0, items, due)
