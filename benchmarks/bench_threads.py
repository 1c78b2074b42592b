"""The gain from a second core. This is wall time, so the machine must be otherwise idle."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import links
import numpy as np
import scipy.fft
from harness import Figure, cpu_seconds

# A shared machine changes pace within seconds, so the gain is the median over pairs of runs.
RUN_SECONDS, PAIRS = 0.6, 7


def plain_ffts(threads: int) -> None:
    """The yardstick: work that shares nothing, and so gains what the machine can give."""

    def transform(rows: np.ndarray) -> None:
        for _ in range(100):
            scipy.fft.fft(rows, overwrite_x=True, workers=1)

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(transform, np.zeros((2, 4096, 64), np.complex64)))


def gain(alone: Callable[[], object], shared: Callable[[], object]) -> float:
    """Of one pair of runs, whose results must be the same."""
    times, results = [time.perf_counter()], []
    for work in (alone, shared):
        results.append(work())
        times.append(time.perf_counter())
    np.testing.assert_equal(*(result and dict(result.arrays()) for result in results))
    return np.divide(*np.diff(times))


def measure() -> Iterator[Figure]:
    yardstick = partial(plain_ffts, 1), partial(plain_ffts, 2)
    for link in links.demo_scenarios():
        fmt, frames = link.frame_format(), links.cut_frames(link, 1 << 19)
        receivers = [replace(link, threads=threads).receiver(fmt) for threads in (1, 2)]
        once = cpu_seconds(partial(receivers[0].process, frames), 2)
        frames = np.tile(frames, (int(RUN_SECONDS / once) + 1, 1, 1))
        runs = [partial(receiver.process, frames) for receiver in receivers]
        ours, plain = np.median([(gain(*runs), gain(*yardstick)) for _ in range(PAIRS)], axis=0)
        yield Figure(f"{link.name} auto, two threads, identical results", ours, "×", at_least=1.6)
        yield Figure("plain FFTs meanwhile", plain, "×")
