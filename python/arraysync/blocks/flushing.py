"""For blocks that hold samples back, and must deliver them when their input ends.

The scheduler ends a block without telling it, and Python cannot ask an input buffer whether its
writer has finished. It can ask a block, so a stock copy block of our own goes in front.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from .base import QueuedBlock, enlarge_buffers


class FlushedBlock(QueuedBlock):
    """A block with one input and one output of the same type. It runs inside a `FlushingHier`."""

    def __init__(self, name: str, item: np.dtype) -> None:
        super().__init__(name, [item], [item])
        self.item_bytes = item.itemsize
        self.inlet = blocks.copy(self.item_bytes)
        enlarge_buffers(self.inlet, self.item_bytes)
        self._flushed = False

    def _flush(self) -> None:
        """Called once, after the last `_receive`, to emit what was held back."""
        raise NotImplementedError

    def _input_has_ended(self) -> bool:
        return self.inlet.detail().done() and self.inlet.nitems_written(0) == self.nitems_read(0)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for nothing earns one more call after the input has ended.
        return [0] if self._input_has_ended() else super().forecast(noutput_items, ninputs)

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        if len(inputs[0]) or not self._input_has_ended():
            self._flushed = False
            return super()._step(inputs)
        if not self._flushed:
            self._flushed = True
            self._flush()
        return False


class FlushingHier(gr.hier_block2):
    """What a flowgraph connects to. It stands in for `core` where errors are concerned."""

    def __init__(self, core: FlushedBlock) -> None:
        signature = gr.io_signature(1, 1, core.item_bytes)
        super().__init__(core.name(), signature, signature)
        self._core: Any = core
        self.connect(self, core.inlet, core, self)

    @property
    def error(self) -> Exception | None:
        return self._core.error

    @property
    def _report(self) -> Callable[[Exception], None]:
        return self._core._report

    @_report.setter
    def _report(self, report: Callable[[Exception], None]) -> None:
        self._core._report = report
