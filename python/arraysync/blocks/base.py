"""The base of blocks whose output comes in pieces of their own size, not the scheduler's."""

import traceback
from bisect import bisect_left
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np
from gnuradio import gr
from gnuradio.gr.gateway import py_io_signature

from ..blas import blas_libraries
from ..heap import keep_freed_memory
from .lifetime import BasicBlock
from .tags import PmtTag, Tag, entry_to_pmt, from_pmt, name_of, symbol
from .thread_state import ThreadState

#: With default buffers, the cost of entering Python caps a block near 57 M antenna-samples/s.
BUFFER_BYTES = 4 << 20
_WORK_DONE, _WORK_CALLED_PRODUCE = -1, -2
_POSITION = itemgetter(0)


def snapshots(antennas: int) -> np.dtype:
    """The item type of a stream of snapshots. Its arrays are always (items, antennas)."""
    return np.dtype((np.complex64, (antennas,)))


def frame_buffer_bytes(frame_bytes: int) -> int:
    """A receiver's call costs as much as several frames, so it should find dozens waiting."""
    return min(max(160 * frame_bytes, BUFFER_BYTES), 8 * BUFFER_BYTES)


def enlarge_buffers(block: Any, item_bytes: int, ports: int = 1, size: int = BUFFER_BYTES) -> None:
    """Give `block`, ours or a stock one, output buffers that Python blocks can keep up with."""
    # The form without a port writes a log line to standard output.
    for port in range(ports):
        block.set_min_output_buffer(port, max(size // item_bytes, 64))


@dataclass
class _Piece:
    items: np.ndarray
    tags: list[PmtTag]  #: those still to be sent, in order
    sent: int = 0


class QueuedBlock(BasicBlock):
    """A block that takes input in any amounts and queues output of any length.

    Subclasses implement `_receive`, and call `_emit` from it. No input is taken while output
    waits, which gives back-pressure, and waiting output is delivered after the input has ended.
    """

    def __init__(
        self,
        name: str,
        inputs: Sequence[Any],
        outputs: Sequence[Any],
        optional: bool = False,
        buffer_bytes: int = BUFFER_BYTES,
    ) -> None:
        """`inputs` and `outputs` are item types. `optional` outputs may stay unconnected."""
        signature = py_io_signature(0 if optional else len(outputs), len(outputs), outputs)
        gr.basic_block.__init__(self, name=name, in_sig=list(inputs), out_sig=signature)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        if outputs:
            item_bytes = max(np.dtype(item).itemsize for item in outputs)
            enlarge_buffers(self, item_bytes, len(outputs), buffer_bytes)
        #: The exception that ended this block, if one did.
        self.error: Exception | None = None
        self._queues: list[deque[_Piece]] = [deque() for _ in outputs]
        self._connected_outputs = len(outputs)
        self._items_taken = 0
        self._outputs: Sequence[np.ndarray] = ()
        self._thread_state = ThreadState()
        blas_libraries()

    def _receive(self, items: np.ndarray, tags: list[Tag]) -> None:
        """Take all of `items` from the one input. They are valid only during this call."""
        raise NotImplementedError

    def _restarted(self) -> None:
        """Called when the flowgraph has been started anew, which loses what its buffers held."""

    def _emit(self, port: int, items: np.ndarray, tags: Sequence[Tag] = ()) -> None:
        """Queue `items`, which must not be a view of the input."""
        ready = [(position, symbol(key), entry_to_pmt(key, value)) for position, key, value in tags]
        self._emit_ready(port, items, sorted(ready, key=_POSITION))

    def _emit_ready(self, port: int, items: np.ndarray, tags: list[PmtTag]) -> None:
        """As `_emit`, for tags that are converted and in order."""
        if len(items) and port < self._connected_outputs:
            self._queues[port].append(_Piece(items, tags))

    def _room(self, port: int) -> np.ndarray:
        """Where the next items will go. Those that are made there and emitted are not copied."""
        return self._outputs[port][: 0 if self._queues[port] else None]

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        """Take input and queue output; false when finished. Override for none or several inputs."""
        if count := len(inputs[0]):
            self._receive(inputs[0], self._input_tags(0, count))
            self._consume(0, count)
        return True

    def _input_tags(self, port: int, count: int) -> list[Tag]:
        first = self.nitems_read(port)
        return [
            Tag(tag.offset - first, name, from_pmt(tag.value))
            for tag in self.get_tags_in_range(port, first, first + count)
            if (name := name_of(tag.key)) is not None
        ]

    def _consume(self, port: int, count: int) -> None:
        self.consume(port, count)
        if port == 0:
            self._items_taken += count

    def start(self) -> bool:
        self._thread_state.hold()
        keep_freed_memory()
        return True

    def stop(self) -> bool:
        self._thread_state.release()
        # GNU Radio notes each buffer's size as a maximum, and at a restart ignores the minimum.
        for port in range(len(self._queues)):
            if self.max_output_buffer(port) >= self.min_output_buffer(port):
                self.set_max_output_buffer(port, -1)
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if any(self._queues) else 1] * ninputs

    def general_work(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        # An exception that escaped from here would leave the rest of the flowgraph waiting.
        try:
            self._outputs, self._connected_outputs = outputs, len(outputs)
            if inputs and self.nitems_read(0) != self._items_taken:
                self._items_taken = self.nitems_read(0)
                for queue in self._queues:
                    queue.clear()
                self._restarted()
            if not any(self._queues) and not self._step(inputs) and not any(self._queues):
                return _WORK_DONE
            for port, output in enumerate(outputs):
                self.produce(port, self._drain(port, output))
        except Exception as error:
            self.error = error
            self._report(error)
            return _WORK_DONE
        finally:
            self._outputs = ()
        return _WORK_CALLED_PRODUCE if outputs else 0

    def _report(self, error: Exception) -> None:
        """Say why the block ends. Flowgraphs that raise `error` themselves replace this."""
        traceback.print_exception(error)

    def _drain(self, port: int, output: np.ndarray) -> int:
        queue, filled = self._queues[port], 0
        add_tag, written = self.gateway.add_item_tag, self.gateway.nitems_written(port)
        while queue and filled < len(output):
            piece = queue[0]
            end = min(len(piece.items), piece.sent + len(output) - filled)
            output[filled : filled + end - piece.sent] = piece.items[piece.sent : end]
            first = written + filled - piece.sent
            due = bisect_left(piece.tags, end, key=_POSITION)
            for position, key, value in piece.tags[:due]:
                add_tag(port, first + position, key, value)
            del piece.tags[:due]
            filled += end - piece.sent
            piece.sent = end
            if end == len(piece.items):
                queue.popleft()
        return filled
