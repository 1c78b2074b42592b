"""The emulated links that several benchmarks run on."""

import tempfile
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio import blocks, gr
from gnuradio.arraysync import Emulator, FrameFormat, Transmitter
from gnuradio.arraysync.blocks import frame_detector
from gnuradio.arraysync.blocks.base import enlarge_buffers
from gnuradio.arraysync.blocks.receiver import ReceiverBlock
from gnuradio.arraysync.scenarios import NAMES, scenario_type
from gnuradio.arraysync.scenarios.base import Scenario
from gnuradio.arraysync.scenarios.link import EmulatedLink
from harness import cpu_seconds

WARM_UP_SECONDS, RUN_SECONDS = 0.3, 1.0


def scenario(name: str, **changes: Any) -> Scenario:
    return scenario_type(name)(**changes)


def demo_scenarios(**changes: Any) -> Iterator[Scenario]:
    return (scenario(name, **changes) for name in NAMES)


def frames_and_truth(link: Scenario, count: int, steady: bool = False) -> tuple[np.ndarray, dict]:
    """Frames with exact timing. Each draws a new channel, unless the link is `steady`."""
    fmt, rng = link.frame_format(), np.random.default_rng(0)
    emulator = Emulator(fmt, link.channel_model(fmt), link.snr_db, rng, hold=steady)
    transmitter = Transmitter(fmt)
    return emulator.frames(transmitter.modulate(transmitter.random_grid(count, rng)))


def cut_frames(link: Scenario, samples: int) -> np.ndarray:
    """Frames that hold about this many antenna-samples."""
    count = max(2, samples // (link.frame_format().frame_len * link.antennas))
    return frames_and_truth(link, count)[0]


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
        self._detector = frame_detector(fmt, link.antennas, track=link.track)
        self.receiver = ReceiverBlock(link.receiver(fmt))
        self.receiver.on_result = self.count
        self.connect(source, head, self._detector, self.receiver)
        for user in range(len(fmt.users)):
            self.connect((self.receiver, user), blocks.null_sink(gr.sizeof_gr_complex))

    def count(self, frames: np.ndarray, result: Any, estimates: list) -> None:
        self.valid_frames += int(result.valid.sum())


def wifi(users: int) -> dict:
    return FrameFormat.preset("wifi", users=users).to_dict()


def flowgraph_rate(
    link: Scenario, runs: int, source: str = "file", least_share: float = 0.8
) -> float:
    """Samples on each antenna for each CPU second; NaN if under `least_share` of frames decode.

    Back-to-back frames are repeated by a stock "file" or "vector" source, whose time counts too.
    """
    frames = max(8, (1 << 19) // (link.frame_format().frame_len * link.antennas))
    samples = stream(link, frames)
    with tempfile.NamedTemporaryFile() as file:
        samples.tofile(file.name)
        make_source = {
            "file": lambda: blocks.file_source(samples[0].nbytes, file.name, True),
            "vector": lambda: blocks.vector_source_c(samples.ravel(), True, link.antennas),
        }[source]
        return max(_steady_rate(link, make_source(), least_share) for _ in range(runs))


def whole_run_rate(link: Scenario, frames: int) -> float:
    """As `flowgraph_rate`, but over all of `run()` on a file; NaN unless every frame decodes."""
    samples = stream(link, frames)
    with tempfile.NamedTemporaryFile() as file:
        samples.tofile(file.name)
        source = blocks.file_source(samples[0].nbytes, file.name)
        top, (_detector, receiver) = _connected(link, source)
        valid: list[bool] = []
        receiver.on_result = lambda frames, result, estimates: valid.extend(result.valid)
        seconds = cpu_seconds(top.run, 1)
    return len(samples) / seconds if sum(valid) == frames else np.nan


def _connected(link: Scenario, source: Any) -> tuple[gr.top_block, tuple[Any, ReceiverBlock]]:
    """The flowgraph, and its Python blocks, which the caller must keep alive."""
    fmt, top = link.frame_format(), gr.top_block()
    detector = frame_detector(fmt, link.antennas, track=link.track)
    receiver = ReceiverBlock(link.receiver(fmt))
    top.connect(source, detector, receiver)
    for user in range(len(fmt.users)):
        top.connect((receiver, user), blocks.null_sink(gr.sizeof_gr_complex))
    top.msg_connect(receiver, "estimates", blocks.message_debug(), "store")
    return top, (detector, receiver)


def _steady_rate(link: Scenario, source: Any, least_share: float) -> float:
    """From one batch of estimates to a later one, once the buffers have been round."""
    fmt, finished = link.frame_format(), threading.Event()
    top, (_detector, receiver) = _connected(link, source)
    marks: list[tuple[float, int, int]] = []  # CPU time, place in the stream, and frames decoded

    def mark(frames: np.ndarray, result: Any, estimates: list) -> None:
        last, now = estimates[-1], time.process_time()
        if now > began + WARM_UP_SECONDS and not finished.is_set():
            marks.append((now, last["start"], last["frame"] - last["invalid_frames"]))
            if now > marks[0][0] + RUN_SECONDS:
                finished.set()

    receiver.on_result, began = mark, time.process_time()
    top.start()
    finished.wait(30 * RUN_SECONDS)
    top.stop()
    top.wait()
    if len(marks) < 2:
        return np.nan
    seconds, samples, decoded = np.subtract(marks[-1], marks[0])
    return samples / seconds if decoded >= least_share * round(samples / fmt.frame_len) else np.nan
