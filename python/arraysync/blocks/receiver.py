"""The block that feeds any receiver."""

import math
from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np

from ..errors import check_number
from ..receivers.base import Receiver
from ..receivers.result import Result
from .base import QueuedBlock, snapshots
from .estimates import Estimate, EstimateReporter
from .framing import FrameCollector, FrameTags
from .tags import LENGTH, REMOVED_CFO, RX_FREQ, Tag, dict_to_pmt, symbol

# Half of the detector's buffer, so that it can fill the other half meanwhile.
_MOST_BYTES = 8 << 20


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
        self._most_items = max(_MOST_BYTES // frame_bytes, receiver.threads) * fmt.frame_len
        self.message_port_register_out(symbol("estimates"))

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
        estimates = self._reporter.report(result, frame_tags)
        for estimate in estimates:
            self.message_port_pub(symbol("estimates"), dict_to_pmt(estimate))
        if self.on_result:
            self.on_result(frames, result, estimates)
        grid = result.payload()
        if grid is not None:
            for port in range(self._connected_outputs):
                self._emit_user(port, grid[:, port], estimates)

    def _emit_user(self, port: int, grid: np.ndarray, estimates: list[Estimate]) -> None:
        carriers = self.receiver.format.users[port].data_carriers
        shape, room = (*grid.shape[:2], len(carriers)), self._room(port)
        size = math.prod(shape)
        out = room[:size].reshape(shape) if size <= len(room) else np.empty(shape, np.complex64)
        for frame, payload in zip(grid, out, strict=True):
            frame.take(carriers, -1, payload, "wrap")
        payloads = out.reshape(len(grid), -1)
        heard = np.isfinite(payloads.view(np.float32)).all(axis=1)
        payloads[~heard] = 0
        length = payloads.shape[1]
        tags = [
            Tag(index * length, key, value)
            for index, (estimate, valid) in enumerate(zip(estimates, heard.tolist(), strict=True))
            for key, value in (
                (self._length_tag, length),
                ("frame", estimate["frame"]),
                ("valid", valid),
            )
        ]
        self._emit(port, payloads.ravel(), tags)
