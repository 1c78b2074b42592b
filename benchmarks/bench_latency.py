"""Wall time from a frame's last sample entering the flowgraph to its estimate."""

import time
from collections.abc import Iterator

import links
import numpy as np
from gnuradio import gr
from gnuradio.arraysync.blocks import frame_detector
from gnuradio.arraysync.blocks.base import enlarge_buffers, snapshots
from gnuradio.arraysync.blocks.chain import run_chain
from gnuradio.arraysync.blocks.receiver import ReceiverBlock
from gnuradio.arraysync.scenarios.base import Scenario
from harness import Figure, cpu_seconds

FRAMES, WARM_UP, GAP = 210, 10, 100
LOAD = 0.25  # of what the receiver sustains, one frame at a time


class PacedSource(gr.sync_block):
    """Gives one frame and its gap at a time, as a radio gives packets, and notes when."""

    def __init__(self, samples: np.ndarray, period: int, interval: float) -> None:
        super().__init__("paced", None, [snapshots(samples.shape[1])])
        enlarge_buffers(self, samples[0].nbytes)
        self._samples, self._period, self._interval = samples, period, interval
        self.ends: list[int] = []
        self.times: list[float] = []

    def work(self, _: list, outputs: list) -> int:
        first = self.nitems_written(0)
        if first % self._period == 0:
            time.sleep(self._interval)
        count = min(len(outputs[0]), self._period - first % self._period)
        piece = self._samples[first : first + count]
        outputs[0][: len(piece)] = piece
        self.ends.append(first + len(piece))
        self.times.append(time.perf_counter())
        return len(piece) or -1


def latencies(link: Scenario) -> np.ndarray:
    fmt, samples = link.frame_format(), links.stream(link, FRAMES, GAP)[GAP // 2 :]
    receiver, arrivals = ReceiverBlock(link.receiver(fmt)), []
    one_frame = cpu_seconds(lambda: receiver.receiver.process(samples[GAP // 2 :]))
    source = PacedSource(samples, fmt.frame_len + GAP, max(one_frame / LOAD, 0.005))
    receiver.on_result = lambda _, __, estimates: arrivals.extend(
        (estimate["start"] + fmt.frame_len, time.perf_counter()) for estimate in estimates
    )
    run_chain([source, frame_detector(fmt, link.antennas), receiver])
    ends, times = np.array(arrivals[WARM_UP:]).T
    return times - np.take(source.times, np.searchsorted(source.ends, ends))


def measure() -> Iterator[Figure]:
    for link in links.demo_scenarios():
        median, worst = 1e3 * np.percentile(latencies(link), [50, 99])
        yield Figure(f"{link.name}, {link.antennas} antennas, median", median, "ms")
        yield Figure(f"{link.name}, {link.antennas} antennas, 99th percentile", worst, "ms")
