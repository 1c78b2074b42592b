"""The transmitter block."""

from collections import deque
from collections.abc import Sequence
from itertools import compress

import numpy as np

from ..errors import InputError, check_choice, check_integer, check_number
from ..limits import MAX_FRAME_SAMPLES
from ..waveform.format import FormatLike
from ..waveform.transmitter import Transmitter
from .shell import FlushingBlock, Shell
from .tags import LENGTH, Tag

_ITEM_TYPES = {"bytes": np.uint8, "symbols": np.complex64, "random": None}
_BATCH_SAMPLES = 1 << 16


class transmitter(Shell):
    """Each user's bytes or symbols in, unless `payload` is random; each user's samples out.

    A length tag covers each frame and the `gap` of zeros after it. A packet under a length tag
    starts a new frame; it and the end of the input are padded with zero bits. The block ends with
    its longest input, or after `frames`. Random payload is `Transmitter.random_grid(frames, seed)`.
    """

    _core: "Framer"

    def __init__(
        self,
        fmt: FormatLike,
        payload: str = "bytes",
        gap: int = 0,
        seed: int = 0,
        frames: int | None = None,
        length_tag: str = LENGTH,
        gain_db: float = 0.0,
    ) -> None:
        super().__init__(Framer(Transmitter(fmt), payload, gap, seed, frames, length_tag))
        self.set_gain_db(gain_db)

    def set_gain_db(self, gain_db: float) -> None:
        """At 0 dB a full band has unit mean power. A radio needs about -15 dB, for the peaks."""
        self._core.gain = 10 ** (check_number("gain_db", gain_db, -200, 200) / 20)


class _Payloads:
    """Cuts one user's bits or symbols into one payload a frame."""

    def __init__(self, size: int, item_type: type) -> None:
        self.size = size
        self._partial: np.ndarray = np.zeros(0, item_type)
        self._packet_left = 0
        self.ready: deque[np.ndarray] = deque()

    def add(self, items: np.ndarray, packets: dict[int, int]) -> None:
        """`packets` maps the index of each packet's first item to its length."""
        starts = sorted(packets)
        for start, end in zip([None, *starts], [*starts, len(items)], strict=True):
            if start is not None:
                self.close()
                self._packet_left = packets[start]
            piece = items[start:end]
            if 0 < (left := self._packet_left) <= len(piece):
                self._append(piece[:left])
                self.close()
                piece = piece[left:]
            self._append(piece)
            self._packet_left = max(self._packet_left - len(piece), 0)

    def close(self) -> None:
        if len(self._partial):
            self.ready.append(self._partial)
        self._partial, self._packet_left = self._partial[:0], 0

    def _append(self, items: np.ndarray) -> None:
        if not self.size:  # a user without data cells
            return
        items = np.concatenate([self._partial, items])
        whole = len(items) - len(items) % self.size
        self.ready.extend(items[:whole].reshape(-1, self.size))
        self._partial = items[whole:]


class Framer(FlushingBlock):
    """The core of a `transmitter`. Every frame passes through `_send`, which may be extended."""

    def __init__(
        self,
        modulator: Transmitter,
        payload: str,
        gap: int,
        seed: int,
        frames: int | None,
        length_tag: str,
    ) -> None:
        fmt, users = modulator.format, len(modulator.format.users)
        item_type = _ITEM_TYPES[check_choice("payload", payload, _ITEM_TYPES)]
        if item_type and not fmt.data_symbols:
            raise InputError("this format carries no payload; set data_symbols, or payload=random")
        super().__init__(
            "transmitter", [item_type] * users if item_type else [], [np.complex64] * users
        )
        self.gain = 1.0
        self._modulator, self._length_tag = modulator, length_tag
        self._period = fmt.frame_len + check_integer("gap", gap, 0, MAX_FRAME_SAMPLES // users)
        self._batch = max(1, _BATCH_SAMPLES // self._period)
        self._rng = np.random.default_rng(check_integer("seed", seed, 0, 1 << 128))
        self._left = 1 << 62 if frames is None else check_integer("frames", frames, 0, 1 << 62)
        self._item_type = item_type
        self._has_sent = False
        self._restarted()

    def _restarted(self) -> None:
        modulator, item_type = self._modulator, self._item_type
        sizes = modulator.capacity_bits if item_type is np.uint8 else modulator.capacity
        self._payloads = [_Payloads(size, item_type) for size in sizes if item_type]

    def general_work(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        # After a restart, a radio would refuse the rest of a burst whose tag was sent before.
        if self._has_sent and not self.nitems_written(0):
            for queue in self._queues:
                queue.clear()
        status = super().general_work(inputs, outputs)
        self._has_sent = bool(self.nitems_written(0))
        return status

    def _wants(self, port: int) -> bool:
        return self._left > 0 and not self._payloads[port].ready

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        count = min(self._batch, self._left)
        if not inputs or not count:
            self._send(self._modulator.random_grid(count, self._rng))
            return self._left > 0
        for port, items in enumerate(inputs):
            if self._wants(port):
                self._take(port, items[:_BATCH_SAMPLES])
        ended = [self._ended(port) for port in range(len(inputs))]
        waiting = []
        for payloads, finished in zip(self._payloads, ended, strict=True):
            if finished:
                payloads.close()
            elif payloads.size:
                count = min(count, len(payloads.ready))
            waiting.append(len(payloads.ready))
        if count := min(count, max(waiting)):
            self._send(self._modulator.grid([self._symbols(k, count) for k in range(len(inputs))]))
        sending = [payloads.size > 0 for payloads in self._payloads]
        return any(waiting) or not all(compress(ended, sending))

    def _take(self, port: int, items: np.ndarray) -> None:
        scale = 8 if self._item_type is np.uint8 else 1
        packets = {
            position * scale: value * scale
            for position, key, value in self._input_tags(port, len(items))
            if key == self._length_tag and isinstance(value, int)
        }
        self._payloads[port].add(np.unpackbits(items) if scale == 8 else items, packets)
        self._consume(port, len(items))

    def _symbols(self, user: int, frames: int) -> np.ndarray:
        payloads, modulator = self._payloads[user], self._modulator
        takes_bits = self._item_type is np.uint8
        rows = np.zeros((frames, modulator.capacity_bits[user]), np.uint8)
        rows = rows if takes_bits else modulator.map_bits(user, rows)
        for row in rows[: len(payloads.ready)]:
            payload = payloads.ready.popleft()
            row[: len(payload)] = payload
        return modulator.map_bits(user, rows) if takes_bits else rows

    def _send(self, grid: np.ndarray) -> None:
        frames = self._modulator.modulate(grid)
        self._left -= len(frames)
        tags = [Tag(f * self._period, self._length_tag, self._period) for f in range(len(frames))]
        for port in range(frames.shape[2]):
            bursts = np.zeros((len(frames), self._period), np.complex64)
            bursts[:, : frames.shape[1]] = frames[..., port] * np.float32(self.gain)
            self._emit(port, bursts.ravel(), tags)
