"""The gain from a second core. This is wall time, so the machine must be otherwise idle."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import links
import numpy as np
from harness import Figure, cpu_seconds

# A shared machine changes pace within seconds, so the gain is the median over pairs of runs.
RUN_SECONDS, PAIRS = 0.6, 7


def measure() -> Iterator[Figure]:
    for link in links.demo_scenarios():
        fmt, frames = link.frame_format(), links.cut_frames(link, 1 << 19)
        receivers = [replace(link, threads=threads).receiver(fmt) for threads in (1, 2)]
        once = cpu_seconds(partial(receivers[0].process, frames), 2)
        frames = np.tile(frames, (int(RUN_SECONDS / once) + 1, 1, 1))
        seconds, results = np.empty((PAIRS, 2)), {}
        for pair, index in np.ndindex(seconds.shape):
            began = time.perf_counter()
            results[index] = receivers[index].process(frames)
            seconds[pair, index] = time.perf_counter() - began
        np.testing.assert_equal(dict(results[0].arrays()), dict(results[1].arrays()))
        gain = np.median(seconds[:, 0] / seconds[:, 1])
        yield Figure(f"{link.name} auto, two threads, identical results", gain, "×", at_least=1.6)
