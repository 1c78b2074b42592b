"""The frame detector's block."""

import math
import time
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from numbers import Real
from typing import Any

import numpy as np

from ..errors import check_number
from ..frontend.detector.detector import FALSE_ALARM_RATE, Detections, FrameDetector
from ..frontend.detector.history import EDGE
from ..waveform.format import FormatLike
from .base import frame_buffer_bytes, snapshots
from .shell import FlushingBlock, Shell
from .tags import (
    CALIBRATION_STALE,
    DROPPED_FRAMES,
    FRAME_CUT,
    FRAME_START,
    LENGTH,
    REMOVED_CFO,
    RX_FREQ,
    RX_RATE,
    RX_TIME,
    Tag,
)

_FOLLOWED = (RX_TIME, RX_FREQ, RX_RATE, CALIBRATION_STALE)
# After a call this small that found no frame, samples are left to gather.
_SMALL_CALL_BYTES, _GATHERING_SECONDS = 1 << 18, 1e-3


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _is_usable(tag: Tag) -> bool:
    if tag.key == RX_TIME:
        pair = isinstance(tag.value, tuple) and len(tag.value) == 2
        return pair and all(_is_finite(part) and part >= 0 for part in tag.value)
    if tag.key == RX_RATE:
        return _is_finite(tag.value) and tag.value > 0
    return tag.key in _FOLLOWED


@dataclass(frozen=True)
class _Radio:
    """What upstream tags say of the samples from `index` on."""

    index: int
    rate: float | None
    repeated: dict[str, Any] = field(default_factory=dict)
    time: tuple[int, float] | None = None  #: of the sample at `index`

    def time_at(self, index: int) -> tuple[int, float] | None:
        if self.time is None or not self.rate:
            return self.time if index == self.index else None
        whole, fraction = divmod(self.time[1] + (index - self.index) / self.rate, 1)
        return (self.time[0] + int(whole), fraction) if self.time[0] + whole >= 0 else (0, 0.0)

    def after(self, index: int, values: dict[str, Any]) -> "_Radio":
        return replace(
            self,
            index=index,
            rate=values.get(RX_RATE, self.rate),
            repeated=self.repeated | {key: values[key] for key in values if key != RX_TIME},
            time=values.get(RX_TIME) or self.time_at(index),
        )

    def samples_lost(self, later: "_Radio") -> int:
        expected = self.time_at(later.index)
        if expected is None or later.time is None or not self.rate:
            return 0
        seconds = (later.time[0] - expected[0]) + (later.time[1] - expected[1])
        return round(min(max(seconds * self.rate, 0), 1 << 60))


class frame_detector(Shell):
    """A stream of snapshots in; its frames out, each under a length tag.

    The options are those of `FrameDetector`. `sample_rate` advances `rx_time` to each frame where
    no `rx_rate` tag has come.
    """

    def __init__(
        self,
        fmt: FormatLike,
        antennas: int,
        *,
        max_cfo: float = 0.5,
        false_alarm_rate: float = FALSE_ALARM_RATE,
        start: int | None = None,
        period: int | None = None,
        sample_rate: float | None = None,
        length_tag: str = LENGTH,
    ) -> None:
        detector = FrameDetector(
            fmt,
            antennas,
            max_cfo=max_cfo,
            false_alarm_rate=false_alarm_rate,
            start=start,
            period=period,
        )
        if sample_rate is not None:
            check_number("sample_rate", sample_rate, 0)
        super().__init__(_Detector(detector, sample_rate, length_tag))
        self.detector = detector


class _Detector(FlushingBlock):
    def __init__(self, detector: FrameDetector, sample_rate: float | None, length_tag: str) -> None:
        item = snapshots(detector.antennas)
        buffer_bytes = frame_buffer_bytes(detector.format.frame_len * item.itemsize)
        super().__init__("frame_detector", [item], [item], buffer_bytes)
        self.detector = detector
        self._length_tag = length_tag
        self._radios = [_Radio(0, sample_rate)]
        self._fed = 0

    def _restarted(self) -> None:
        self.detector.reset()
        self._radios = [replace(self._radios[-1], index=0, time=None)]
        self._fed = 0

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        if self._ended(0):
            self._deliver(self.detector.finish())
            return False
        # No more than will fit the output, together with the frame that is under way.
        length = self.detector.format.frame_len
        super()._step([inputs[0][: max(len(self._room(0)) - 2 * length, length, 4096)]])
        if 0 < inputs[0].nbytes < _SMALL_CALL_BYTES and not self._queues[0]:
            time.sleep(_GATHERING_SECONDS)
        return True

    def _receive(self, items: np.ndarray, tags: list[Tag]) -> None:
        done = 0
        followed = sorted(filter(_is_usable, tags), key=lambda tag: tag.position)
        for position, group in groupby(followed, lambda tag: tag.position):
            self._feed(items[done:position])
            done = position
            values = {tag.key: tag.value for tag in group}
            before = self._radios[-1]
            self._radios.append(before.after(self._fed, values))
            if RX_TIME in values or RX_FREQ in values:
                self.detector.interrupt(before.samples_lost(self._radios[-1]))
        self._feed(items[done:])
        del self._radios[: self._radio_number(self.detector.oldest - EDGE)]

    def _feed(self, items: np.ndarray) -> None:
        if len(items):
            self._fed += len(items)
            self._deliver(self.detector._feed_into(items, self._room(0)))

    def _radio_number(self, index: int) -> int:
        return max(bisect_right(self._radios, index, key=lambda radio: radio.index) - 1, 0)

    def _deliver(self, found: Detections) -> None:
        length, tags = self.detector.format.frame_len, []
        for number, start in enumerate(found.start.tolist()):
            radio = self._radios[self._radio_number(start + EDGE)]
            values = {
                self._length_tag: length,
                FRAME_START: start,
                FRAME_CUT: int(found.cut[number]),
                DROPPED_FRAMES: int(found.dropped[number]),
                **radio.repeated,
            }
            if start_time := radio.time_at(start):
                values[RX_TIME] = start_time
            if self.detector.max_cfo > 0.5:
                values[REMOVED_CFO] = float(found.removed_cfo[number])
            tags += [Tag(number * length, key, value) for key, value in values.items()]
        self._emit(0, found.frames.reshape(-1, self.detector.antennas), tags)
