"""The wall time of `sync` on a long recording, in one process and in two. Keep the machine idle."""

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
        for jobs in "12":
            began = time.perf_counter()
            done = subprocess.run([*command, "--jobs", jobs], capture_output=True, check=True)
            seconds.append(time.perf_counter() - began)
            printed.add(done.stdout)
    if len(printed) > 1:
        raise RuntimeError("two processes printed something else than one")
    yield Figure("sync interleaved, 8 antennas, one process", seconds[0], "s")
    yield Figure("the same with --jobs 2", seconds[0] / seconds[1], "× as fast", at_least=1.6)
