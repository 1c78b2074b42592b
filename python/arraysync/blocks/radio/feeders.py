"""The parts that hand samples to a radio: as they come, or as bursts at given times."""

import threading
import time
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pmt
from gnuradio import blocks

from ...errors import InputError, check_integer
from ..base import BUFFER_BYTES
from ..shell import FlushingBlock, Shell
from ..tags import Tag, symbol
from .block import Part, RadioBlock
from .device import Device, Watchdog, while_running

#: A burst is handed over at least this many seconds before its time, and at most `LEAD`.
MARGIN, LEAD = 0.02, 0.1

_BUFFER_BYTES = 4 * BUFFER_BYTES
# With more in the buffer the scheduler might stop calling, and a stall would go unnoticed.
_MOST_WAITING = _BUFFER_BYTES // 8 // 4
_POLL_SECONDS = 0.004
# From the driver to the antenna, with gr-uhd's delayed start of several channels.
_DRAIN_SECONDS = 0.3
# Zeros that push the last samples through a driver's buffers and the radio's filters.
_FLUSH_SAMPLES = 4096
_TX_TIME, _TX_END = "tx_time", "tx_eob"
_EVENTS = "async_msgs"
_TICK = np.zeros(1, np.uint8)


class Slots(Protocol):
    """The times, on the radio's clock, at which a station may send."""

    @property
    def shift(self) -> float:
        """The hertz by which to shift a burst, to bring it onto the common carrier."""

    def next(self, earliest: float, now: float) -> float | None:
        """The first slot from `earliest` on, if it is known."""


class Feeder(Part, FlushingBlock):
    """Passes streams on. It ends when they have left the antenna, or when the radio stops."""

    def __init__(self, device: Device, ended: threading.Event, streams: int) -> None:
        items = [np.complex64] * device.channels
        # After a call without output, the scheduler waits until the driver's block is outside its
        # own call, which a busy or stalled one never is. So every call also gives a tick.
        super().__init__(
            "radio", items[:streams], [*items, np.uint8], _BUFFER_BYTES, large_inputs=False
        )
        self._device, self._radio_ended = device, ended
        self._watchdog = Watchdog(device, "taken no samples")
        #: How often a USRP has said that samples came too late for their time, or ran out.
        self.late = self.underflows = 0
        self.message_port_register_in(symbol(_EVENTS))
        self.set_msg_handler(symbol(_EVENTS), self._count_event)

    def connect_in(self, radio: RadioBlock, sources: Sequence[Any]) -> None:
        """Place this block between `sources` and the driver's block."""
        shell, stock = radio._adopt(Shell(self)), self._device.stock
        for channel, source in enumerate(sources):
            radio.connect(source, (shell, channel))
        for channel in range(self._device.channels):
            radio.connect((shell, channel), (stock, channel))
        radio.connect((shell, self._device.channels), blocks.null_sink(1))
        if not self._device.settings.is_soapy:
            shell.message_port_register_hier_in(_EVENTS)
            shell.msg_connect(shell, _EVENTS, self, _EVENTS)
            radio.msg_connect(stock, _EVENTS, shell, _EVENTS)

    def _count_event(self, message: Any) -> None:
        text = pmt.write_string(message)
        self.late += "time_error" in text
        self.underflows += "underflow" in text

    def start(self) -> bool:
        self._sink = self._device.stock.detail()
        self._taken = 0
        self._busy_until = -np.inf
        self._flushed = False
        self._watchdog.reset()
        self._device.stock.set_output_multiple(1)
        return super().start()

    def stop(self) -> bool:
        # A stalled driver would try its last samples for ever, unless they are too few for a call.
        if self.gateway.detail().done():
            self._device.stock.set_output_multiple(self._waiting() + 1)
        return super().stop()

    def _waiting(self) -> int:
        """Samples that the driver has yet to take."""
        return int(self.gateway.nitems_written(0) - self._sink.nitems_read(0))

    def _wants(self, port: int) -> bool:
        return not self._waiting() and not self._radio_ended.is_set()

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        with while_running():
            running = not self._radio_ended.is_set() and self._feed_watched(inputs)
        if running:
            self._emit(self._device.channels, _TICK)
        return running

    def _feed_watched(self, inputs: Sequence[np.ndarray]) -> bool:
        taken, self._taken = self._taken, self._sink.nitems_read(0)
        if self._waiting() and taken == self._taken:
            self._watchdog.check()
        else:
            self._watchdog.reset()
        if self._has_more():
            moved = self._feed(inputs)
        else:
            moved = self._flush()
            if not moved and not self._waiting() and self._device.now() > self._busy_until:
                return False
        if not moved:
            time.sleep(_POLL_SECONDS)
        return True

    def _has_more(self) -> bool:
        return not any(map(self._ended, range(len(self.watchers))))

    def _feed(self, inputs: Sequence[np.ndarray]) -> bool:
        rate = self._device.sample_rate
        limit = min(int(LEAD * rate) + 1, _MOST_WAITING)
        count = min(limit, *map(len, inputs)) if self._waiting() < limit else 0
        if count:
            for channel, samples in enumerate(inputs):
                self._emit(channel, samples[:count].copy())
                self._consume(channel, count)
            earliest = self._device.now() + _DRAIN_SECONDS
            self._busy_until = max(self._busy_until, earliest) + count / rate
        return count > 0

    def _flush(self) -> bool:
        flushed, self._flushed = self._flushed, True
        for channel in range(0 if flushed else self._device.channels):
            silence = np.zeros(_FLUSH_SAMPLES, np.complex64)
            self._emit(channel, silence, [Tag(_FLUSH_SAMPLES - 1, _TX_END, True)])
        return not flushed


class BurstFeeder(Feeder):
    """Gives each burst under `length_tag` the next slot that it can still reach, on channel 0."""

    def __init__(
        self, device: Any, ended: threading.Event, slots: Slots, longest: int, length_tag: str
    ) -> None:
        super().__init__(device, ended, 1)
        self._epoch: int = device.epoch
        self._slots, self._longest, self._length_tag = slots, longest, length_tag
        #: In samples: how much earlier than its slot a burst leaves.
        self.advance = 0.0

    def start(self) -> bool:
        self._burst: np.ndarray = np.zeros(0, np.complex64)
        self._filled = 0
        self._free = -np.inf
        return super().start()

    @property
    def _is_whole(self) -> bool:
        return 0 < self._filled == len(self._burst)

    def _wants(self, port: int) -> bool:
        return not self._is_whole and super()._wants(port)

    def _has_more(self) -> bool:
        return self._is_whole or super()._has_more()

    def _flush(self) -> bool:
        return False

    def _feed(self, inputs: Sequence[np.ndarray]) -> bool:
        gathered = not self._is_whole and self._gather(inputs[0])
        if not self._is_whole or self._waiting() > _MOST_WAITING:
            return gathered
        now, rate = self._device.now(), self._device.sample_rate
        advance = self.advance / rate
        slot = self._slots.next(max(now + MARGIN + advance, self._free), now)
        if slot is None or slot > now + LEAD:
            return gathered
        self._send(slot - advance)
        self._free = slot + len(self._burst) / rate
        self._busy_until = self._free + MARGIN
        self._burst, self._filled = self._burst[:0], 0
        return True

    def _gather(self, samples: np.ndarray) -> bool:
        if len(samples) and not len(self._burst):
            lengths = [tag.value for tag in self._input_tags(0, 1) if tag.key == self._length_tag]
            if not lengths:
                raise InputError(f"timed samples must come in bursts under '{self._length_tag}'")
            if (
                length := check_integer("a burst's length", lengths[0], 1, 1 << 40)
            ) > self._longest:
                raise InputError(
                    f"a burst has {length} samples but a slot only {self._longest}; "
                    "lengthen the frame period, or shorten the frames or their gap"
                )
            self._burst = np.empty(length, np.complex64)
        piece = samples[: len(self._burst) - self._filled]
        self._burst[self._filled : self._filled + len(piece)] = piece
        self._filled += len(piece)
        self._consume(0, len(piece))
        return len(piece) > 0

    def _send(self, start: float) -> None:
        burst = self._burst
        if turns := self._slots.shift / self._device.sample_rate:
            burst *= np.exp(2j * np.pi * turns * np.arange(len(burst)))
        whole, fraction = divmod(start, 1)
        when = pmt.make_tuple(pmt.from_uint64(self._epoch + int(whole)), pmt.from_double(fraction))
        self._emit(0, burst, [Tag(0, self._length_tag, len(burst)), Tag(0, _TX_TIME, when)])
        for channel in range(1, self._device.channels):
            self._emit(channel, np.zeros_like(burst))
