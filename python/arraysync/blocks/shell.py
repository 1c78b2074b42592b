"""Lets a Python block finish its work when its input ends.

The scheduler ends a starved block without a last call, and Python cannot ask a buffer whether its
writer is done. It can ask a block. So a hierarchical block puts a Copy in front of each input.
"""

import traceback
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from .base import QueuedBlock, enlarge_buffers


class FlushingBlock(QueuedBlock):
    """A queued block that can tell when an input has ended. It runs inside a `Shell`."""

    def __init__(self, name: str, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        super().__init__(name, inputs, outputs)
        self.input_sizes = [np.dtype(item).itemsize for item in inputs]
        self.output_sizes = [np.dtype(item).itemsize for item in outputs]
        self.feeders = [blocks.copy(size) for size in self.input_sizes]

    def _ended(self, port: int) -> bool:
        """Whether the input has ended, and all of it has been consumed."""
        feeder = self.feeders[port]
        return feeder.detail().done() and feeder.nitems_written(0) == self.nitems_read(port)

    def _wants(self, port: int) -> bool:
        """Whether `_step` can do nothing until this input has more."""
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        idle = not any(self._queues)
        return [int(idle and self._wants(p) and not self._ended(p)) for p in range(ninputs)]


class Shell(gr.hier_block2):
    """A `FlushingBlock` with its feeders. Stream ports are those of `core`."""

    def __init__(self, core: FlushingBlock) -> None:
        signatures = (_signature(core.input_sizes), _signature(core.output_sizes))
        gr.hier_block2.__init__(self, core.name(), *signatures)
        self._core = core
        core._report = lambda error: self._report(error)  # type: ignore[method-assign]
        for port, feeder in enumerate(core.feeders):
            enlarge_buffers(feeder, core.input_sizes[port])
            self.connect((self, port), feeder, (core, port))
        for port in range(len(core.output_sizes)):
            self.connect((core, port), (self, port))

    @property
    def error(self) -> Exception | None:
        """The exception that ended this block, if one did."""
        return self._core.error

    def set_max_noutput_items(self, count: int) -> None:
        for block in (*self._core.feeders, self._core):
            block.set_max_noutput_items(count)

    def _report(self, error: Exception) -> None:
        traceback.print_exception(error)


def _signature(sizes: list[int]) -> Any:
    return gr.io_signature.makev(len(sizes), len(sizes), sizes or [0])
