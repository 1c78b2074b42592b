"""The wall time of `sync` on a long recording, in one process and in two. Keep the machine idle."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import links
import numpy as np
from harness import Figure

VALUES = 1 << 28  # 1 GiB of 16-bit samples, and eight parts


def measure() -> Iterator[Figure]:
    link = links.scenario("interleaved")
    samples = links.stream(link, 100, 100)
    levels = (samples * (2000 / samples.std())).view(np.float32).astype("<i2")
    with tempfile.NamedTemporaryFile(suffix=".ci16") as file:
        for _ in range(VALUES // samples.size):
            file.write(levels.data)
        file.flush()
        command = [sys.executable, "-m", "gnuradio.arraysync", "sync", link.name, file.name]
        command += ["--format", link.name, "--antennas", str(link.antennas)]
        seconds, printed = [], set()
        one_core = ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0)))]
        for variant in (one_core + command, command, [*command, "--jobs", "2"]):
            began = time.perf_counter()
            done = subprocess.run(variant, capture_output=True, check=True)
            seconds.append(time.perf_counter() - began)
            printed.add(done.stdout)
    if len(printed) > 1:
        raise RuntimeError("two processes printed something else than one")
    pinned, free, shared = seconds
    yield Figure("sync interleaved, 8 antennas, one process on one core", pinned, "s")
    yield Figure("--jobs 2, over that", pinned / shared, "× as fast", at_least=1.6)
    yield Figure("--jobs 2, over one process on all cores", free / shared, "× as fast")
