"""Calibrates a stream inside a block, and tags whether the calibration still holds."""

import math
import time
from collections.abc import Sequence
from numbers import Real

import numpy as np
import pmt

from ..frontend.calibration import Calibration
from ..frontend.channel_filter import ChannelFilter, Samples
from ..frontend.phase_check import PhaseCheck
from ..geometry import Array
from .base import QueuedBlock
from .tags import CALIBRATION_STALE, RX_FREQ, RX_GAIN, RX_RATE, Tag, from_pmt

# The tags after whose change phases differ, and how much of a change is only rounding.
_SAME_TUNING = {RX_FREQ: 1, RX_RATE: 1, RX_GAIN: 0.01}
# A driver delivers a packet at a time. After a call this small, samples are left to gather.
_SMALL_CALL_SAMPLES, _GATHERING_SECONDS = 1 << 17, 1e-3


def let_gather(count: int, antennas: int) -> None:
    if 0 < count * antennas < _SMALL_CALL_SAMPLES:
        time.sleep(_GATHERING_SECONDS)


class Tuning(dict[str, float | None]):
    """A radio's settings by tag name, where known."""

    def follow(self, tag: Tag) -> bool:
        """Whether `tag` is a retune. gr-uhd repeats its tags after every overflow."""
        value = from_pmt(tag.value) if isinstance(tag.value, pmt.pmt_base) else tag.value
        if not isinstance(value, Real) or not math.isfinite(value):
            return False
        now, before = float(value), self.get(tag.key)
        self[tag.key] = now
        return before is not None and not math.isclose(now, before, abs_tol=_SAME_TUNING[tag.key])


def tuning_tags(tags: Sequence[Tag]) -> list[Tag]:
    return sorted((tag for tag in tags if tag.key in _SAME_TUNING), key=lambda t: t.position)


class Joiner:
    """Takes snapshots or separate streams, and gives snapshots on `block`'s first output."""

    def __init__(self, block: QueuedBlock, antennas: int, scale: float) -> None:
        self._block, self._filter = block, ChannelFilter(antennas, scale)
        self._fed = 0
        # These wait for their samples. Their positions count from the start of the stream.
        self._tags: list[Tag] = []

    def reset(self) -> None:
        self._filter.reset()
        self._fed, self._tags = 0, []

    def receive(self, samples: Samples, tags: list[Tag]) -> None:
        self._tags += [tag._replace(position=self._fed + tag.position) for tag in tags]
        self._take(samples, tags)

    def finish(self) -> None:
        """Give the samples that waited for later ones."""
        if self._filter.produced < self._fed:
            self._pass_on(None)

    def _take(self, samples: Samples, tags: list[Tag]) -> None:
        self._pass_on(samples)

    def _pass_on(self, samples: Samples | None) -> None:
        first, room = self._filter.produced, self._block._room(0)
        if samples is None:
            snapshots = self._filter.process(room[:0], last=True)
        else:
            self._fed += len(samples)
            snapshots = self._filter.process(samples, room=room)
        self._inspect(first, snapshots)
        end = first + len(snapshots)
        due = [Tag(at - first, key, value) for at, key, value in self._tags if at < end]
        self._tags = [tag for tag in self._tags if tag.position >= end]
        self._block._emit(0, snapshots, due)

    def _inspect(self, first: int, snapshots: np.ndarray) -> None:
        """Sees all that comes out, from index `first` on, before its tags leave."""


class Corrector(Joiner):
    """Also applies `calibration`, which is stale after a retune or while phases misfit `array`."""

    def __init__(
        self, block: QueuedBlock, array: Array, calibration: Calibration | None, scale: float
    ) -> None:
        super().__init__(block, array.antennas, scale)
        self.calibration, self._tuning = calibration, Tuning()
        if calibration:
            calibration.configure(self._filter)
            self._tuning |= {RX_FREQ: calibration.frequency_hz, RX_RATE: calibration.sample_rate}
        self._stale = calibration is None
        self._phases = PhaseCheck(array)
        self._has_warned = False
        self._mark(0, self._stale)

    def reset(self) -> None:
        super().reset()
        self._phases.reset()
        self._mark(0, self._stale)

    def _take(self, samples: Samples, tags: list[Tag]) -> None:
        done = 0
        for tag in tuning_tags(tags):
            if tag.position > done:
                self._feed(samples[done : tag.position])
                done = tag.position
            if self._tuning.follow(tag):
                self._retuned(tag.key)
        self._feed(samples[done:] if done else samples)

    def _feed(self, samples: Samples) -> None:
        """All of these are at one tuning."""
        self._pass_on(samples)

    def _retuned(self, key: str) -> None:
        if not self._stale and not self._phases.wrong:
            self._mark(self._fed, stale=True)
        self._stale = True

    def _inspect(self, first: int, snapshots: np.ndarray) -> None:
        for index, wrong in [] if self._stale else self._phases.feed(snapshots):
            self._mark(first + index, wrong)
            if wrong and not self._has_warned:
                self._has_warned = True
                self._block.logger.warn(
                    "the calibration is stale: the signal's phases fit no direction of the array; "
                    "calibrate again, and check the antennas' positions and order"
                )

    def _mark(self, position: int, stale: bool) -> None:
        """It replaces any later mark."""
        self._tags = [t for t in self._tags if t.key != CALIBRATION_STALE or t.position < position]
        self._tags.append(Tag(position, CALIBRATION_STALE, stale))
