"""Lets a Python block finish its work when its input ends.

The scheduler ends a starved block without a last call, and Python cannot ask a buffer whether its
writer is done. It can ask a block. So a stock Nop watches each input, beside the Python block. It
touches no sample, but gives out ticks as samples arrive, and the Python block waits for those.
"""

import traceback
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from .base import BUFFER_BYTES, QueuedBlock
from .lifetime import HierBlock


def _watcher(item_bytes: int, buffer_bytes: int) -> Any:
    watcher = blocks.nop(item_bytes)
    watcher.set_tag_propagation_policy(gr.TPP_DONT)
    # GNU Radio gives a decimator a large input buffer, whatever block fills it.
    watcher.set_relative_rate(1, max(buffer_bytes // item_bytes // 2, 32))
    return watcher


class FlushingBlock(QueuedBlock):
    """A queued block that can tell when an input has ended. It runs inside a `Shell`."""

    def __init__(
        self,
        name: str,
        inputs: Sequence[Any],
        outputs: Sequence[Any],
        buffer_bytes: int = BUFFER_BYTES,
        large_inputs: bool = True,
        in_step: bool = False,
        input_bytes: int = BUFFER_BYTES,
    ) -> None:
        """Of inputs that are consumed `in_step`, only the first is watched."""
        watched = inputs[:1] if in_step else inputs
        # The ticks follow the inputs. A block without outputs would not be asked for a forecast.
        super().__init__(
            name, [*inputs, *watched], outputs or [np.uint8], buffer_bytes=buffer_bytes
        )
        self.input_sizes = [np.dtype(item).itemsize for item in inputs]
        self.output_sizes = [np.dtype(item).itemsize for item in outputs]
        input_bytes = max(input_bytes, buffer_bytes // 4) if large_inputs else 0
        self.watchers = [_watcher(size, input_bytes) for size in self.input_sizes[: len(watched)]]
        self._watched: list[Any] = []

    def start(self) -> bool:
        # A call to a stock block's own methods takes a hundred times as long as to its detail's.
        self._watched = [watcher.detail() for watcher in self.watchers]
        return super().start()

    def _ended(self, port: int) -> bool:
        """Whether the input has ended, and all of it has been consumed."""
        watcher = self._watched[port]
        return watcher.done() and watcher.nitems_read(0) == self.gateway.nitems_read(port)

    def _wants(self, port: int) -> bool:
        """Whether `_step` can do nothing until this input has more."""
        return True

    def _caught_up(self, port: int) -> bool:
        return self._watched[port].nitems_read(0) <= self.gateway.nitems_read(port)

    def _waits(self, port: int) -> bool:
        return self._caught_up(port) and self._wants(port) and not self._watched[port].done()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        idle, ports = not any(self._queues), range(len(self.watchers))
        needed = [0] * len(ports)
        if followers := len(self.input_sizes) - len(ports):
            needed += [int(idle and not self._caught_up(0))] * followers
        return needed + [int(idle and self._waits(port)) for port in ports]

    def general_work(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        count = len(self.input_sizes)
        for port in range(count, len(inputs)):
            self.gateway.consume(port, len(inputs[port]))
        return super().general_work(inputs[:count], outputs)


class Shell(HierBlock):
    """A `FlushingBlock` with its watchers. Stream ports are those of `core`."""

    def __init__(self, core: FlushingBlock) -> None:
        signatures = (_signature(core.input_sizes), _signature(core.output_sizes))
        gr.hier_block2.__init__(self, core.name(), *signatures)
        self._core = core
        core._report = lambda error: self._report(error)  # type: ignore[method-assign]
        for port in range(len(core.input_sizes)):
            self.connect((self, port), (core, port))
        for port, watcher in enumerate(core.watchers):
            self.connect((self, port), watcher, (core, len(core.input_sizes) + port))
        for port in range(len(core.output_sizes)):
            self.connect((core, port), (self, port))
        if not core.output_sizes:
            self.connect(core, blocks.null_sink(1))

    @property
    def error(self) -> Exception | None:
        """The exception that ended this block, if one did."""
        return self._core.error

    def set_max_noutput_items(self, count: int) -> None:
        self._core.set_max_noutput_items(count)

    def _report(self, error: Exception) -> None:
        traceback.print_exception(error)


def _signature(sizes: list[int]) -> Any:
    return gr.io_signature.makev(len(sizes), len(sizes), sizes or [0])
