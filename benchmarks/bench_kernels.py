"""Each kernel's generic path against its vector path, on the calls that real work makes."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import links
import numpy as np
from gnuradio import arraysync
from gnuradio.arraysync import _kernels
from gnuradio.arraysync.receivers.quality import evm_db
from harness import Figure

ROUNDS = 3


def workload() -> None:
    small = [
        links.scenario("hst", antennas=8, snr_db=20.0),
        links.scenario("hst", subarrays=4),
        links.scenario("hst", antennas=4, doppler=0.0, format="wifi"),
        links.scenario("uplink", antennas=8, users=2),
        links.scenario("uplink", antennas=8, format=links.wifi(2)),
        links.scenario("uplink", angles=(60.0, 64.0, 68.0, 150.0)),
        links.scenario("cfo-doa", changing=True),
        links.scenario("mmwave", snr_db=-8.0),
    ]
    for link in (*links.demo_scenarios(), *small):
        fmt, frames = link.frame_format(), links.cut_frames(link, 1 << 16)
        for method in link.receiver_type.METHODS:
            replace(link, method=method).receiver(fmt).process(frames)
        arraysync.FrameDetector(fmt, link.antennas).detect(frames.reshape(-1, link.antennas))
    snapshots = links.stream(links.scenario("hst"), 8)
    arraysync.FrontEnd(clock_ppm=20).apply(snapshots)
    calibration = {"version": 1, "gain_db": [0, 1], "phase_deg": [0, 10], "delay": [0, 0.5]}
    arraysync.Calibration.from_dict(calibration).apply(snapshots[:, :2])
    fmt, grid = arraysync.FrameFormat.preset("wifi"), np.ones((64, 1, 40, 64), np.complex64)
    evm_db(fmt, grid)
    _kernels.derotate(grid, np.full((64, 64), 0.001), np.zeros(1))
    _kernels.take_carriers(grid, 0, fmt.users[0].data_carriers, np.empty((64, 1920), np.complex64))
    beams = arraysync.Beamformer(arraysync.LinearArray(64, 0.45)).process(snapshots)
    arraysync.OffsetCompensator(64, np.linspace(-0.4, 0.4, beams.shape[1])).process(beams)


def kernels() -> Iterator[tuple[Any, str, str]]:
    """The owner, attribute and label of each function and method."""
    for name, member in vars(_kernels).items():
        if isinstance(member, type):
            for method, value in vars(member).items():
                if callable(value) and (method == "__call__" or not method.startswith("_")):
                    yield member, method, f"{name}.{method}".removesuffix(".__call__")
        elif callable(member) and "instruction_set" not in name:
            yield _kernels, name, name


def seconds_in_kernels(instruction_set: str) -> dict[str, float]:
    spent: dict[str, float] = defaultdict(float)

    def timed(label: str, kernel: Callable) -> Callable:
        def call(*arguments: Any, **options: Any) -> Any:
            began = time.thread_time()
            value = kernel(*arguments, **options)
            spent[label] += time.thread_time() - began
            return value

        return call

    with ExitStack() as stack:
        stack.callback(_kernels.use_instruction_set, _kernels.instruction_set())
        _kernels.use_instruction_set(instruction_set)
        for owner, name, label in list(kernels()):
            stack.enter_context(patch.object(owner, name, timed(label, getattr(owner, name))))
        workload()
    return spent


def measure() -> Iterator[Figure]:
    workload()
    # The paths take turns, so that both meet the same load on the machine.
    paths = ("generic", _kernels.instruction_set())
    rounds = [[seconds_in_kernels(path) for path in paths] for _ in range(ROUNDS)]
    for label in sorted(label for _, _, label in kernels()):
        generic, vector = np.min([[spent[label] for spent in pair] for pair in rounds], axis=0)
        yield Figure(label, generic / vector if vector else np.nan, "× the generic path")
