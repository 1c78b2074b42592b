"""Keeps the interpreter's state for a block's thread from one call to the next.

Otherwise each call from the scheduler makes and deletes one. From Python 3.11 on that maps and
unmaps memory, which interrupts every core that runs another block.
"""

import ctypes
import threading


class ThreadState:
    """Call `hold` in a block's `start`, and `release` in its `stop`."""

    def __init__(self) -> None:
        self._held: dict[int, int] = {}

    def hold(self) -> None:
        if (thread := threading.get_ident()) not in self._held:
            self._held[thread] = ctypes.pythonapi.PyGILState_Ensure()

    def release(self) -> None:
        """Only the thread that holds a state may release it; for others this does nothing."""
        if (token := self._held.pop(threading.get_ident(), None)) is not None:
            ctypes.pythonapi.PyGILState_Release(token)
