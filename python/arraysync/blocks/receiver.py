"""The block that feeds any receiver."""

from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np
import pmt

from .. import _kernels
from ..backend.check import split_reasons
from ..errors import InputError, check_choice, check_number
from ..receivers.base import Receiver
from ..receivers.result import Result
from ..waveform.format import FrameFormat
from .base import QueuedBlock, frame_buffer_bytes, snapshots
from .estimates import Estimate, EstimateReporter
from .framing import FrameCollector, FrameTags
from .tags import LENGTH, REMOVED_CFO, RX_FREQ, Tag, dicts_to_pmts, symbol, tags_of_frames

_ESTIMATES = symbol("estimates")


class ReceiverBlock(QueuedBlock):
    """Tagged frames in; one tagged stream of data symbols a user, and `estimates` messages, out.

    An invalid frame or a silent user gives zeros under a false `valid` tag, so that streams and
    messages stay in step and no NaN reaches a decoder. With `output="llrs"`, the streams hold one
    float for each bit instead: log(P(0) / P(1)).
    """

    def __init__(
        self,
        receiver: Receiver,
        sample_rate: float | None = None,
        length_tag: str = LENGTH,
        output: str = "symbols",
    ) -> None:
        fmt = receiver.format
        self._gives_llrs = check_choice("output", output, ("symbols", "llrs")) == "llrs"
        if self._gives_llrs and not receiver.gives_symbols:
            raise InputError("LLRs need a format with training; add a training symbol")
        super().__init__(
            type(receiver).__name__,
            [snapshots(receiver.antennas)],
            [np.float32 if self._gives_llrs else np.complex64] * len(fmt.users),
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
        self._cells = [_flat_cells(fmt, user) for user in range(len(fmt.users))]
        #: Whether the first reason of each kind goes to the log.
        self.log_reasons = True
        self._logged: set[str] = set()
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
        self._log_new_reasons(result, first)
        if subscribed:
            # In one burst, which wakes the subscribers once.
            for message in dicts_to_pmts(estimates):
                self.gateway.message_port_pub(_ESTIMATES, message)
        if self.on_result:
            self.on_result(frames, result, estimates)
        grid = result.payload()
        if grid is not None and grid.size:
            for port in range(self._connected_outputs):
                self._emit_user(port, result, grid, range(first, first + len(grid)))

    def _log_new_reasons(self, result: Result, first: int) -> None:
        if not self.log_reasons or result.reason is None:
            return
        for frame in np.flatnonzero(result.reason):
            for kind, text in split_reasons(result.reason[frame]):
                if kind not in self._logged:
                    self._logged.add(kind)
                    self.logger.warn(f"frame {first + frame}: {text} (logged only once)")

    def _emit_user(self, port: int, result: Result, grid: np.ndarray, numbers: range) -> None:
        cells = self._cells[port]
        if not len(cells):
            return
        if self._gives_llrs:
            payloads = result.llrs(self.receiver.format, port).ravel()
            active = np.isfinite(grid[:, port].reshape(len(grid), -1)[:, cells[0]])
        else:
            room, size = self._room(port), len(grid) * len(cells)
            payloads = room[:size] if size <= len(room) else np.empty(size, np.complex64)
            as_one_symbol = grid.reshape(*grid.shape[:2], 1, -1)
            out = payloads.reshape(len(grid), -1)
            active = _kernels.take_carriers(as_one_symbol, port, cells, out)
        length = len(payloads) // len(grid)
        tags = {self._length_tag: [length] * len(grid), "frame": numbers, "valid": active.tolist()}
        self._emit_ready(port, payloads, tags_of_frames(length, tags))


def _flat_cells(fmt: FrameFormat, user: int) -> np.ndarray:
    rows, bins = fmt.payload_cells(user)
    return rows * fmt.fft_len + bins
