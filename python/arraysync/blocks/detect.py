"""The frame detector's block."""

import time
from collections.abc import Sequence

import numpy as np

from ..errors import check_number
from ..frontend.detector.detector import FALSE_ALARM_RATE, Detections, FrameDetector
from ..frontend.detector.history import EDGE
from ..waveform.format import FormatLike
from .base import frame_buffer_bytes, snapshots
from .radio_state import RadioHistory, RadioState
from .shell import FlushingBlock, Shell
from .tags import (
    DROPPED_FRAMES,
    FRAME_CUT,
    FRAME_START,
    LENGTH,
    REMOVED_CFO,
    RX_TIME,
    Tag,
    tags_of_frames,
)

# After a call this small that found no frame, samples are left to gather.
_SMALL_CALL_BYTES, _GATHERING_SECONDS = 1 << 18, 1e-3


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
        track: bool = False,
    ) -> None:
        detector = FrameDetector(
            fmt,
            antennas,
            max_cfo=max_cfo,
            false_alarm_rate=false_alarm_rate,
            start=start,
            period=period,
            track=track,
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
        self._radio = RadioHistory(sample_rate)

    def start(self) -> bool:
        # Filling the last of the buffer would take several small calls. Its size is known by now.
        self.set_min_noutput_items(max(self.max_output_buffer(0) // 32, 1))
        return super().start()

    def _restarted(self) -> None:
        self.detector.reset()
        self._radio.restart()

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
        self._radio.follow(items, tags, self._feed, self.detector.interrupt)
        self._radio.forget_before(self.detector.oldest - EDGE)

    def _feed(self, items: np.ndarray) -> None:
        self._deliver(self.detector._feed_into(items, self._room(0)))

    def _deliver(self, found: Detections) -> None:
        if not len(found):
            return
        length, starts = self.detector.format.frame_len, list(map(int, found.start))
        radios = [self._radio.at(start + EDGE) for start in starts]
        columns = {
            self._length_tag: [length] * len(starts),
            FRAME_START: starts,
            FRAME_CUT: found.cut.tolist(),
            DROPPED_FRAMES: found.dropped.tolist(),
        }
        # A radio's later states repeat all the keys of its earlier ones.
        for key in radios[-1].repeated:
            columns[key] = [radio.repeated.get(key) for radio in radios]
        columns[RX_TIME] = list(map(RadioState.time_at, radios, starts))
        if self.detector.max_cfo > 0.5:
            columns[REMOVED_CFO] = found.removed_cfo.tolist()
        frames = found.frames.reshape(-1, self.detector.antennas)
        self._emit_ready(0, frames, tags_of_frames(length, columns))
