"""The channel emulator block."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ..channel.emulator import Emulator, Reception
from ..channel.front_end import FrontEnd
from ..channel.model import ChannelModel
from ..errors import InputError, check_number
from ..waveform.format import FormatLike
from .base import snapshots
from .commands import COMMAND, accept_commands
from .shell import FlushingBlock, Shell
from .tags import LENGTH, RX_RATE, RX_TIME, Tag, dict_to_pmt, symbol

_TRUTH = "truth"
_PUBLISHED = ("frame", "start", "cfo", "doppler", "doa")
_BATCH_SAMPLES = 1 << 18


class channel_emulator(Shell):
    """Each user's samples in; snapshots, and a `truth` message for each frame, out.

    Length tags on the first input mark the frames, and are passed on. Given a `sample_rate`, the
    block tags `rx_time` and `rx_rate` as a USRP source does: at the start and after each drop.
    The `command` port takes what `update` takes. `Emulator` describes the other arguments.
    """

    _core: "_Streamer"

    def __init__(
        self,
        fmt: FormatLike,
        model: ChannelModel,
        snr_db: float | None = 20,
        seed: int = 0,
        front_end: FrontEnd | None = None,
        hold: bool = False,
        sample_rate: float | None = None,
        length_tag: str = LENGTH,
    ) -> None:
        emulator = Emulator(fmt, model, snr_db, seed, front_end, hold)
        super().__init__(_Streamer(emulator, seed, sample_rate, length_tag))
        self.message_port_register_hier_in(COMMAND)
        self.message_port_register_hier_out(_TRUTH)
        self.msg_connect(self, COMMAND, self._core, COMMAND)
        self.msg_connect(self._core, _TRUTH, self, _TRUTH)

    def update(self, **changes: Any) -> None:
        """As `Emulator.update`, from any thread: `update(snr_db=10, doppler=0.2)`."""
        self._core.update(changes)

    def set_snr_db(self, snr_db: float | None) -> None:
        self.update(snr_db=snr_db)

    def set_model(self, model: ChannelModel) -> None:
        self.update(model=model)

    def set_front_end(self, front_end: FrontEnd | None) -> None:
        self.update(front_end=front_end)


class _Streamer(FlushingBlock):
    def __init__(
        self, emulator: Emulator, seed: int, sample_rate: float | None, length_tag: str
    ) -> None:
        inputs = [np.complex64] * len(emulator.format.users)
        # A Throttle in front would fill a large buffer at once, and then sleep for seconds.
        outputs = [snapshots(emulator.antennas)]
        super().__init__("channel_emulator", inputs, outputs, large_inputs=False)
        self._rate = None if sample_rate is None else check_number("sample_rate", sample_rate, 1e-3)
        self._check_drops({"front_end": emulator.front_end})
        self._emulator, self._seed, self._length_tag = emulator, seed, length_tag
        self._lock = threading.Lock()
        self._begin()
        self.message_port_register_out(symbol(_TRUTH))
        accept_commands(self, self.update)

    def update(self, changes: dict[str, Any]) -> None:
        self._check_drops(changes)
        with self._lock:
            self._emulator.update(**changes)

    def _check_drops(self, changes: dict[str, Any]) -> None:
        drops = changes.get("drops", getattr(changes.get("front_end"), "drops", ()))
        if self._rate is None and np.size(drops):
            raise InputError("dropped samples are marked by rx_time tags; give a sample_rate")

    def _begin(self) -> None:
        self._emitted = 0
        # A frame's start is known a little before the front end lets its first sample out.
        self._tags = self._time_tags(0, 0)

    def _restarted(self) -> None:
        with self._lock:
            old = self._emulator
            self._emulator = Emulator(
                old.format, old.model, old.snr_db, self._seed, old.front_end, old.hold
            )
        self._begin()

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        # Samples that waited for the rest of their frame come out too, and should still fit.
        room = self._room(0)
        fitting = max(len(room) - 2 * self._emulator.format.frame_len, len(room) // 2, 1024)
        count = min(*map(len, inputs), fitting, _BATCH_SAMPLES // self._emulator.antennas)
        frames = {
            position: value
            for position, key, value in self._input_tags(0, count)
            if key == self._length_tag and type(value) is int and 0 < value <= 1 << 62
        }
        sent = np.stack([items[:count] for items in inputs], axis=1)
        for port in range(len(inputs)):
            self._consume(port, count)
        last = any(map(self._ended, range(len(inputs))))
        with self._lock:
            reception = self._emulator._stream(sent, frames, last, room)
        self._deliver(reception)
        return not last

    def _deliver(self, reception: Reception) -> None:
        for index, clock in reception.breaks:
            if index == 0:  # The very first samples were lost.
                self._tags = [tag for tag in self._tags if tag.key == self._length_tag]
            self._tags += self._time_tags(index, clock)
        heard = not pmt.is_null(self.message_subscribers(symbol(_TRUTH)))
        for truth in reception.truths:
            if heard:
                entries = {k: np.asarray(truth[k]).tolist() for k in _PUBLISHED if k in truth}
                self.message_port_pub(symbol(_TRUTH), dict_to_pmt(entries))
            if "length" in truth:
                self._tags.append(Tag(int(truth["start"]), self._length_tag, int(truth["length"])))
        first, end = self._emitted, self._emitted + len(reception.samples)
        due = [Tag(index - first, key, value) for index, key, value in self._tags if index < end]
        self._tags = [tag for tag in self._tags if tag.position >= end]
        self._emit(0, reception.samples, due)
        self._emitted = end

    def _time_tags(self, index: int, clock: int) -> list[Tag]:
        if self._rate is None:
            return []
        seconds, rest = divmod(clock, self._rate)
        return [Tag(index, RX_TIME, (seconds, rest / self._rate)), Tag(index, RX_RATE, self._rate)]
