"""Bases that keep a block alive for as long as the flowgraph that it is connected in.

A flowgraph owns only the C++ half of a Python block. If the Python half is collected, as when a
function makes a block, connects it and returns, the scheduler calls into freed memory.
"""

import inspect
from types import FrameType
from typing import Any

from gnuradio import gr

# Blocks whose flowgraph cannot be told. They stay until the program ends.
_ORPHANS: dict[int, Any] = {}


def _connecting(frame: FrameType | None) -> Any:
    """The flowgraph or hierarchical block whose `connect` or `msg_connect` runs in `frame`."""
    while frame and frame.f_globals.get("__name__") == gr.hier_block2.__module__:
        if "self" in frame.f_locals:
            return frame.f_locals["self"]
        frame = frame.f_back
    return None


class _Kept:
    def to_basic_block(self) -> Any:
        """GNU Radio calls this on every block that it connects, and offers no other hook."""
        frame = inspect.currentframe()
        parent = _connecting(frame and frame.f_back)
        del frame  # It would hold this block in a cycle.
        if parent is not self:
            # Anyone else's hierarchical block may itself be dropped while its C++ half runs.
            safe = isinstance(parent, gr.top_block | _Kept)
            (vars(parent).setdefault("_kept_blocks", {}) if safe else _ORPHANS)[id(self)] = self
        return vars(self)["_impl" if isinstance(self, HierBlock) else "gateway"].to_basic_block()


class BasicBlock(_Kept, gr.basic_block):
    """Use it in place of `gr.basic_block`."""


class SyncBlock(_Kept, gr.sync_block):
    """Use it in place of `gr.sync_block`."""


class HierBlock(_Kept, gr.hier_block2):
    """Use it in place of `gr.hier_block2`."""
