"""The emulated links that several benchmarks run on."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio import blocks, gr
from gnuradio.arraysync import FrameFormat
from gnuradio.arraysync.blocks import frame_detector
from gnuradio.arraysync.blocks.base import enlarge_buffers
from gnuradio.arraysync.blocks.receiver import ReceiverBlock
from gnuradio.arraysync.channel.emulator import random_link
from gnuradio.arraysync.scenarios import NAMES, scenario_type
from gnuradio.arraysync.scenarios.base import Scenario
from gnuradio.arraysync.scenarios.link import EmulatedLink
from harness import cpu_seconds

RUN_SECONDS = 1.0


def scenario(name: str, **changes: Any) -> Scenario:
    return scenario_type(name)(**changes)


def demo_scenarios(**changes: Any) -> Iterator[Scenario]:
    return (scenario(name, **changes) for name in NAMES)


def cut_frames(link: Scenario, samples: int) -> np.ndarray:
    """Frames with exact timing that hold about this many antenna-samples."""
    fmt = link.frame_format()
    count = max(2, samples // (fmt.frame_len * link.antennas))
    return random_link(fmt, link.channel_model(fmt), link.snr_db, 0, count)[0]


def stream(link: Scenario, frames: int, gap: int = 0) -> np.ndarray:
    return np.concatenate(list(EmulatedLink(link, frames, gap).pieces()))


class Flowgraph(gr.top_block):
    """Stock source, detector and receiver, on `samples` played `repeats` times."""

    def __init__(self, link: Scenario, samples: np.ndarray, repeats: int) -> None:
        super().__init__()
        fmt, item_bytes = link.frame_format(), samples[0].nbytes
        self.samples = repeats * len(samples)
        self.valid_frames = 0
        source = blocks.vector_source_c(samples.ravel(), True, link.antennas)
        head = blocks.head(item_bytes, self.samples)
        enlarge_buffers(head, item_bytes)
        self._detector = frame_detector(fmt, link.antennas)
        self.receiver = ReceiverBlock(link.receiver(fmt))
        self.receiver.on_result = self.count
        self.connect(source, head, self._detector, self.receiver)
        for user in range(len(fmt.users)):
            self.connect((self.receiver, user), blocks.null_sink(gr.sizeof_gr_complex))

    def count(self, frames: np.ndarray, result: Any, estimates: list) -> None:
        self.valid_frames += int(result.valid.sum())


def wifi(users: int) -> dict:
    return FrameFormat.preset("wifi", users=users).to_dict()


def flowgraph_rate(link: Scenario, runs: int) -> float:
    """Samples on each antenna for each CPU second, or NaN if the link does not decode."""
    frames = max(8, (1 << 19) // (link.frame_format().frame_len * link.antennas))
    samples, repeats, rates = stream(link, frames), 1, []
    for _ in range(runs + 1):  # The first run only sizes the others.
        top = Flowgraph(link, samples, repeats)
        seconds = cpu_seconds(top.run, 1)
        if top.valid_frames < 0.8 * frames * repeats:
            return np.nan
        rates.append(top.samples / seconds)
        repeats = max(1, round(repeats * RUN_SECONDS / seconds))
    return max(rates)
