"""Sinks that keep the newest data for another thread, in bounded memory and without a lock."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ..estimates import Estimate
from ..inbox import Inbox
from ..lifetime import BasicBlock, SyncBlock
from ..tags import from_pmt, symbol

_MESSAGES_KEPT = 4096


class StreamTap(SyncBlock):
    """`newest` is the last `size` items; with a `length_tag`, none from before the last frame."""

    def __init__(self, item: np.dtype, size: int, length_tag: str | None = None) -> None:
        super().__init__("display_stream", [item], None)
        #: Replaced whole, never changed in place.
        self.newest: np.ndarray = np.zeros(0, item)
        self._size = size
        self._length_tag = length_tag

    def work(self, inputs: Sequence[np.ndarray], _: Sequence[np.ndarray]) -> int:
        count, older = len(inputs[0]), self.newest
        first = max(count - self._size, 0)
        if self._length_tag:
            starts = self.get_tags_in_window(0, first, count, symbol(self._length_tag))
            if starts:
                first, older = max(tag.offset for tag in starts) - self.nitems_read(0), older[:0]
        surplus = max(len(older) + count - first - self._size, 0)
        self.newest = np.concatenate([older[surplus:], inputs[0][first:]])
        return count


class EstimateTap(BasicBlock):
    """Holds the newest messages as they came, since most are never looked at."""

    def __init__(self) -> None:
        super().__init__("display_estimates", None, None)
        self._messages: deque[Any] = deque(maxlen=_MESSAGES_KEPT)
        self._inbox = Inbox(self, "estimates")
        self._displaced = 0
        self._sweep: Any = None
        #: The newest frame that had a reason, and that reason. The window may skip its estimate.
        self.doubt: tuple[int, str] | None = None
        self.message_port_register_in(symbol("estimates"))
        self.set_msg_handler(symbol("estimates"), self._keep)

    @property
    def skipped(self) -> int:
        return self._inbox.skipped + self._displaced

    def _keep(self, first: Any) -> None:
        messages = []
        for message in (first, *self._inbox.drain()):
            if _has(message, "sweep", "valid", "doa", "dod", "power_db", "spectral_efficiency"):
                self._sweep = message
                continue
            messages.append(message)
            if _has(message, "reason", "frame"):
                reason = from_pmt(pmt.dict_ref(message, symbol("reason"), pmt.PMT_NIL))
                if reason and isinstance(reason, str):
                    self.doubt = _entries(message, ["frame"])["frame"], reason
        self._displaced += max(len(self._messages) + len(messages) - _MESSAGES_KEPT, 0)
        self._messages.extend(messages)

    def take(self, most: int, keys: Sequence[str]) -> list[Estimate]:
        """Up to `most` estimates, spread evenly over those that came since the last call.

        The last is the newest, and whole. The others have only `keys`: conversion is slow.
        """
        messages = [self._messages.popleft() for _ in range(len(self._messages))]
        chosen = messages[:: -max(-(-len(messages) // most), 1)][::-1]
        chosen = [message for message in chosen if _has(message, "frame", "valid", "cfo")]
        return [*(_entries(message, keys) for message in chosen[:-1]), *map(from_pmt, chosen[-1:])]

    def take_sweep(self) -> Estimate | None:
        """A compressive estimator's newest message, if one came since the last call."""
        message, self._sweep = self._sweep, None
        return None if message is None else from_pmt(message)


def _has(message: Any, *keys: str) -> bool:
    try:
        return all(pmt.dict_has_key(message, symbol(key)) for key in keys)
    except (ValueError, TypeError, RuntimeError):
        return False


def _entries(message: Any, keys: Sequence[str]) -> Estimate:
    values = {key: pmt.dict_ref(message, symbol(key), pmt.PMT_NIL) for key in keys}
    return {key: from_pmt(value) for key, value in values.items() if not pmt.is_null(value)}
