"""Time and peak memory at ten times the antennas, FFT length and recording length."""

import resource
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import links
from gnuradio.arraysync import FrameFormat
from gnuradio.arraysync.cli import main
from gnuradio.arraysync.scenarios.base import Scenario
from harness import Figure, cpu_seconds, in_new_process


def frame_cost(link: Scenario) -> tuple[float, float]:
    """CPU seconds for each frame, and MiB of arrays at the peak of set-up and one frame."""
    fmt, frames = link.frame_format(), links.cut_frames(link, 1 << 17)
    tracemalloc.start()
    receiver = link.receiver(fmt)
    receiver.process(frames[:1])
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return cpu_seconds(lambda: receiver.process(frames), 2) / len(frames), peak


def longer_fft(link: Scenario) -> Scenario:
    """Ten times the carriers, with the same prefix and channel."""
    usual = link.frame_format()
    keys = ("training_symbols", "data_symbols", "channel_taps")
    changes = {key: getattr(usual, key) for key in keys} | {"users": len(usual.users)}
    fmt = FrameFormat.preset(link.name, fft_len=10 * usual.fft_len, **changes)
    return replace(link, format=fmt.to_dict())


def sync_cost(path: Path) -> tuple[float, float]:
    """CPU seconds and peak resident MiB of `arraysync sync`."""
    command = ["sync", "hst", str(path), "--format", "wifi", "--antennas", "4", "--json"]
    symbols = ["--symbols", str(path.with_suffix(".npy")), "--overwrite"]
    with Path("/dev/null").open("w") as nowhere, redirect_stdout(nowhere):
        began = time.process_time()
        if main(command + symbols):
            raise RuntimeError("sync found no frame")
    return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def rows(work: str, usual: tuple[float, float], large: tuple[float, float]) -> Iterator[Figure]:
    yield Figure(f"{work}: time", large[0] / usual[0], "×")
    yield Figure(f"{work}: peak memory, from {usual[1]:.1f} MiB", large[1], "MiB")


def measure() -> Iterator[Figure]:
    for link in links.demo_scenarios():
        link = replace(link, antennas=min(link.antennas, 100))
        usual, wider = in_new_process(frame_cost, link), replace(link, antennas=10 * link.antennas)
        work = f"{link.name}, {link.antennas} to {wider.antennas} antennas"
        yield from rows(work, usual, in_new_process(frame_cost, wider))
        work = f"{link.name}, ten times the FFT length"
        yield from rows(work, usual, in_new_process(frame_cost, longer_fft(link)))
    samples = links.stream(links.scenario("hst", antennas=4, doppler=0.0, format="wifi"), 40, 100)
    with tempfile.TemporaryDirectory() as folder:
        path, costs = Path(folder) / "recording.cf32", []
        for repeats in (15, 150):
            with path.open("wb") as file:
                file.writelines(samples.tobytes() for _ in range(repeats))
            costs.append(in_new_process(sync_cost, path))
        work = f"sync, recording of {path.stat().st_size // 10 >> 20} MiB to ten times that"
    yield from rows(work, *costs)
    yield Figure(f"{work}: memory", costs[1][1] / costs[0][1], "×", at_most=1.1)
