"""Bounds the queue of a message port, which GNU Radio lets grow while a handler is too slow."""

from collections.abc import Iterator
from typing import Any

from .tags import symbol

#: Receivers publish a batch at a time, so thousands may wait although the handler keeps up.
MOST_WAITING = 4096


class Inbox:
    """Gives a handler all that waits on `port` in one call, and skips the oldest of too many.

    Each call from the scheduler must first win Python's lock, which takes milliseconds beside a
    busy receiver. A handler that took one message a call would fall behind for that alone.
    """

    def __init__(self, block: Any, port: str) -> None:
        self._gateway, self._port = block.gateway, symbol(port)
        self.skipped = 0

    def drain(self) -> Iterator[Any]:
        """It ends even while messages keep coming, so that the flowgraph can be stopped."""
        count, take = self._gateway.nmsgs, self._gateway.delete_head_nowait
        for _ in range(MOST_WAITING):
            waiting = count(self._port)
            if not waiting:
                return
            for _ in range(waiting - MOST_WAITING):
                take(self._port)
                self.skipped += 1
            yield take(self._port)
