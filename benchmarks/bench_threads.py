"""The gain from a second core. This is wall time, so the machine must be otherwise idle."""

import time
from collections.abc import Iterator
from dataclasses import replace

import links
import numpy as np
from harness import Figure

RUN_SECONDS = 0.4


def measure() -> Iterator[Figure]:
    for link in links.demo_scenarios():
        fmt, frames = link.frame_format(), links.cut_frames(link, 1 << 19)
        receivers = [replace(link, threads=threads).receiver(fmt) for threads in (1, 2)]
        began = time.perf_counter()
        receivers[0].process(frames)
        frames = np.tile(frames, (int(RUN_SECONDS / (time.perf_counter() - began)) + 1, 1, 1))
        seconds, results = np.full(2, np.inf), {}
        for index in (0, 1) * 4:
            began = time.perf_counter()
            results[index] = receivers[index].process(frames)
            seconds[index] = min(seconds[index], time.perf_counter() - began)
        np.testing.assert_equal(dict(results[0].arrays()), dict(results[1].arrays()))
        gain = seconds[0] / seconds[1]
        yield Figure(f"{link.name} auto, two threads, identical results", gain, "×", at_least=1.6)
