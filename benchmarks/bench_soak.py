"""Memory over a long run of each receiver's flowgraph, on 8 antennas."""

from collections.abc import Iterator
from typing import Any

import links
import numpy as np
from harness import Figure, in_new_process, resident_mib

# The blind receivers take milliseconds a frame, so they run fewer.
FRAMES = {"interleaved": 10_000, "cfo-doa": 6_000}
CHANGES = {"hst": {"doppler": 0.1}, "uplink": {"users": 2}}
DISTINCT_FRAMES = 50


def growth_mib(name: str, frames: int) -> float:
    """Peak resident memory in the last quarter of the run, over that in the second."""
    link = links.scenario(name, antennas=8, snr_db=20.0, **CHANGES.get(name, {}))
    top = links.Flowgraph(link, links.stream(link, DISTINCT_FRAMES, 100), frames // DISTINCT_FRAMES)
    peaks = np.zeros(4)

    def note(batch: np.ndarray, result: Any, estimates: list) -> None:
        top.count(batch, result, estimates)
        quarter = min(4 * estimates[-1]["frame"] // frames, 3)
        peaks[quarter] = max(peaks[quarter], resident_mib())

    top.receiver.on_result = note
    top.run()
    if top.valid_frames < 0.9 * frames:
        raise RuntimeError(f"{name} gave {top.valid_frames} valid frames of {frames}")
    return peaks[3] - peaks[1]


def measure() -> Iterator[Figure]:
    for link in links.demo_scenarios():
        frames = FRAMES.get(link.name, 100_000)
        growth = in_new_process(growth_mib, link.name, frames)
        yield Figure(f"{link.name}, growth over {frames} frames", growth, "MiB", at_most=4)
