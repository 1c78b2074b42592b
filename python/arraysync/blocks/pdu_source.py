"""The base of transmitters that take PDUs."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..errors import InputError, check_number
from .base import QueuedBlock
from .tags import Tag, symbol

# Message ports have no back-pressure. A piece counts for at least its Python objects.
_MOST_QUEUED_BYTES, _LEAST_PIECE_BYTES = 256 << 20, 256


class PduSource(QueuedBlock):
    """PDUs in, on `pdus`, or for several users on `pdus0` and so on; one stream a user out.

    Subclasses implement `_pieces` and `_modulate`. Nothing is sent while no PDU waits.
    """

    def __init__(
        self, name: str, users: int, batch: int, gap: int, length_tag: str, gain_db: float
    ) -> None:
        """`batch` frames are made at once, each with `gap` zeros after it."""
        super().__init__(name, [], [np.complex64] * users)
        #: How many messages have been refused.
        self.dropped = 0
        self._waiting: list[deque[tuple[Any, int]]] = [deque() for _ in range(users)]
        self._queued_bytes = 0
        self._batch, self._gap, self._length_tag = batch, gap, length_tag
        self._warned: set[str] = set()
        self.set_gain_db(gain_db)
        for user in range(users):
            port = symbol("pdus" if users == 1 else f"pdus{user}")
            self.message_port_register_in(port)
            self.set_msg_handler(port, self._handler(user))

    def set_gain_db(self, gain_db: float) -> None:
        """At 0 dB a full band has unit mean power. A radio needs about -15 dB, for the peaks."""
        self._gain = np.float32(10 ** (check_number("gain_db", gain_db, -200, 200) / 20))

    def _pieces(self, user: int, data: bytes) -> Sequence[Any]:
        """What each frame of this PDU carries. An `InputError` drops the PDU."""
        raise NotImplementedError

    def _modulate(self, pieces: list[list[Any]]) -> np.ndarray:
        """The frames (frames, samples, users) of each user's pieces."""
        raise NotImplementedError

    def _handler(self, user: int) -> Callable[[Any], None]:
        def handle(message: Any) -> None:
            try:
                self._queue(user, message)
            except InputError as error:
                self._drop(str(error))

        # GNU Radio looks a handler up on the block, by its name.
        handle.__name__ = f"_handle_user_{user}"
        setattr(self, handle.__name__, handle)
        return handle

    def _queue(self, user: int, message: Any) -> None:
        if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
            raise InputError("it is not a PDU of bytes")
        if self._queued_bytes > _MOST_QUEUED_BYTES:
            raise InputError("PDUs come faster than they are sent")
        data = bytes(pmt.u8vector_elements(pmt.cdr(message)))
        pieces = self._pieces(user, data)
        size = len(data) // len(pieces) + _LEAST_PIECE_BYTES
        self._waiting[user].extend((piece, size) for piece in pieces)
        self._queued_bytes += size * len(pieces)

    def _drop(self, reason: str) -> None:
        self.dropped += 1
        if (kind := reason[:20]) not in self._warned:
            self._warned.add(kind)
            gr.logger(self.alias()).warn(f"dropped a message: {reason}")

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        taken = [[q.popleft() for _ in range(min(len(q), self._batch))] for q in self._waiting]
        if any(taken):
            self._queued_bytes -= sum(size for own in taken for _, size in own)
            frames = self._modulate([[piece for piece, _ in own] for own in taken])
            bursts = np.pad(frames * self._gain, ((0, 0), (0, self._gap), (0, 0)))
            period = bursts.shape[1]
            tags = [Tag(n * period, self._length_tag, period) for n in range(len(bursts))]
            for port in range(bursts.shape[2]):
                self._emit(port, bursts[..., port].ravel(), tags)
        return True
