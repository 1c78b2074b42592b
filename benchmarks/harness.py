"""Timing against a yardstick measured in the same run."""

import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft

# Transformed in place: page faults on a fresh output can triple the yardstick, and flatter us.
_FFT_INPUT = np.zeros((4096, 64), np.complex64)


@dataclass(frozen=True)
class Figure:
    """One measured row. Each benchmark module has a `measure()` that yields these."""

    work: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def met(self) -> bool:
        too_high = self.at_most is not None and self.value > self.at_most
        too_low = self.at_least is not None and self.value < self.at_least
        unmeasured = np.isnan(self.value) and (self.at_most, self.at_least) != (None, None)
        return not (too_high or too_low or unmeasured)


def cpu_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The least CPU time, over all threads, of `repeats` runs."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def fft_unit_seconds() -> float:
    """The yardstick: CPU time for each sample of 64-point transforms."""
    seconds = cpu_seconds(lambda: scipy.fft.fft(_FFT_INPUT, overwrite_x=True, workers=1), 20)
    return seconds / _FFT_INPUT.size


def fft_units(work: Callable[[], object], samples: int, repeats: int = 5) -> float:
    """The cost of `work` on `samples` antenna-samples, in FFT units.

    Yardstick and work take turns, so that both meet the same load on the machine.
    """
    work()
    yardstick, cost = np.inf, np.inf
    for _ in range(repeats):
        yardstick = min(yardstick, fft_unit_seconds())
        cost = min(cost, cpu_seconds(work, 1))
    return cost / samples / yardstick


def in_new_process(work: Callable[..., Any], *arguments: Any) -> Any:
    """The result of `work`, from a process whose memory earlier benchmarks have not touched."""
    # A fork server is small, whereas a child of this process would inherit its peak.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(work, *arguments).result()


def resident_mib() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20
