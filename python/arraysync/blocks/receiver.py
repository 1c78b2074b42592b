"""The block that feeds any receiver."""

from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np
import pmt

from .. import _kernels
from ..errors import check_number
from ..receivers.base import Receiver
from ..receivers.result import Result
from .base import QueuedBlock, frame_buffer_bytes, snapshots
from .estimates import Estimate, EstimateReporter
from .framing import FrameCollector, FrameTags
from .tags import LENGTH, REMOVED_CFO, RX_FREQ, Tag, dicts_to_pmts, symbol, tags_of_frames

_ESTIMATES = symbol("estimates")


class ReceiverBlock(QueuedBlock):
    """Tagged frames in; one tagged stream of data symbols a user, and `estimates` messages, out.

    An invalid frame or a silent user gives zeros under a false `valid` tag, so that streams and
    messages stay in step and no NaN reaches a decoder.
    """

    def __init__(
        self, receiver: Receiver, sample_rate: float | None = None, length_tag: str = LENGTH
    ) -> None:
        fmt = receiver.format
        super().__init__(
            type(receiver).__name__,
            [snapshots(receiver.antennas)],
            [np.complex64] * len(fmt.users),
            optional=True,
        )
        if sample_rate is not None:
            check_number("sample_rate", sample_rate, 0)
        self.receiver = receiver
        #: Called on the block's thread with each batch's frames (valid only during the call), its
        #: full result and its estimates.
        self.on_result: Callable[[np.ndarray, Result, list[Estimate]], None] | None = None
        self._length_tag = length_tag
        self._collector = FrameCollector(fmt.frame_len, receiver.antennas, length_tag)
        self._reporter = EstimateReporter(fmt, sample_rate)
        self._frequency = None
        frame_bytes = fmt.frame_len * snapshots(receiver.antennas).itemsize
        # Half of the detector's buffer, so that it can fill the other half meanwhile.
        most_frames = max(frame_buffer_bytes(frame_bytes) // 2 // frame_bytes, receiver.threads)
        self._most_items = most_frames * fmt.frame_len
        self.message_port_register_out(_ESTIMATES)

    def _restarted(self) -> None:
        self._collector.reset()
        self.receiver.reset()

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        return super()._step([inputs[0][: self._most_items]])

    def _receive(self, items: np.ndarray, tags: list[Tag]) -> None:
        frames, frame_tags = self._collector.collect(items, tags)
        for frequency, group in groupby(frame_tags, lambda found: found.get(RX_FREQ)):
            if frequency != self._frequency:  # What was tracked does not survive a retune.
                self._frequency = frequency
                self.receiver.reset()
            run = list(group)
            self._process(frames[: len(run)], run)
            frames = frames[len(run) :]

    def _process(self, frames: np.ndarray, frame_tags: list[FrameTags]) -> None:
        result = self.receiver.process(frames)
        result.cfo += np.array([[found.get(REMOVED_CFO, 0.0)] for found in frame_tags])
        first = self._reporter.frames
        subscribed = not pmt.is_null(self.message_subscribers(_ESTIMATES))
        estimates = (
            self._reporter.report(result, frame_tags) if subscribed or self.on_result else []
        )
        self._reporter.count(result)
        if subscribed:
            # In one burst, which wakes the subscribers once.
            for message in dicts_to_pmts(estimates):
                self.gateway.message_port_pub(_ESTIMATES, message)
        if self.on_result:
            self.on_result(frames, result, estimates)
        grid = result.payload()
        if grid is not None and grid.size:
            for port in range(self._connected_outputs):
                self._emit_user(port, grid, range(first, first + len(grid)))

    def _emit_user(self, port: int, grid: np.ndarray, numbers: range) -> None:
        carriers, room = self.receiver.format.users[port].data_carriers, self._room(port)
        length = grid.shape[2] * len(carriers)
        size = len(grid) * length
        if not size:
            return
        payloads = room[:size] if size <= len(room) else np.empty(size, np.complex64)
        heard = _kernels.take_carriers(grid, port, carriers, payloads.reshape(-1, length))
        tags = {self._length_tag: [length] * len(grid), "frame": numbers, "valid": heard.tolist()}
        self._emit_ready(port, payloads, tags_of_frames(length, tags))
