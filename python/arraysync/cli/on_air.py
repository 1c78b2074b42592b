"""Sends a command's bursts from a radio."""

import argparse
import sys
from collections.abc import Iterator, Sequence

import numpy as np

from ..blocks.base import QueuedBlock
from ..blocks.chain import run_chain
from ..blocks.tags import LENGTH, Tag
from .device import open_transmitter

# Leaves room for the peaks below a radio's full scale.
_GAIN = np.float32(10 ** (-15 / 20))


class _Bursts(QueuedBlock):
    def __init__(self, batches: Iterator[np.ndarray], channels: int) -> None:
        super().__init__("bursts", [], [np.complex64] * channels)
        self._batches = batches
        self.frames = 0

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        if (bursts := next(self._batches, None)) is None:
            return False
        count, length, channels = bursts.shape
        tags = [Tag(n * length, LENGTH, length) for n in range(count)]
        for port in range(channels):
            self._emit(port, _GAIN * bursts[..., port].ravel(), tags)
        self.frames += count
        return True


def transmit(
    arguments: argparse.Namespace, batches: Iterator[np.ndarray], length: int, channels: int
) -> int:
    """Send `batches` (frames, length, channels), and give the exit status."""
    radio, source = open_transmitter(arguments, length, channels), _Bursts(batches, channels)
    if run_chain([source, radio], streams=channels):
        raise KeyboardInterrupt("interrupted; not all was sent")
    print(f"Sent {source.frames - radio.late} frame(s) on {channels} channel(s).")
    if radio.late or radio.underflows:
        print(
            f"arraysync: this computer fell behind, so {radio.late} frame(s) came too late and the "
            f"radio ran out of samples {radio.underflows} time(s); lower the sample rate, or make "
            "up for losses with --repeat",
            file=sys.stderr,
        )
        return 1
    return 0
