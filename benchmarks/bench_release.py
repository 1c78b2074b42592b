"""Each receiver's speed over the release's, on the same frames."""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import links
import numpy as np
from gnuradio.arraysync.blas import single_threaded_blas
from harness import Figure
from release import beside_release

FRAMES, BATCHES = 96, 3
#: Without `track`, no receiver may take over 15 % longer than in the release.
UNTRACKED, TRACKED = 0.87, 2
#: The receiver, how its link differs from the demo's, and whether `track` has a target.
SETUPS: dict[str, tuple[str, dict[str, Any], bool]] = {
    "hst, the paper's setup": ("hst", {}, True),
    "hst, 4 antennas": ("hst", {"antennas": 4, "snr_db": 20.0}, True),
    "hst, 4 antennas, wifi, still": (
        "hst",
        {"antennas": 4, "snr_db": 20.0, "format": "wifi", "doppler": 0.0},
        True,
    ),
    "uplink, the paper's setup": ("uplink", {}, False),
    "uplink, 8 antennas, wifi, 2 users": (
        "uplink",
        {"antennas": 8, "snr_db": 20.0, "format": links.wifi(2)},
        False,
    ),
    "interleaved": ("interleaved", {}, True),
    "cfo-doa": ("cfo-doa", {}, True),
    "mmwave": ("mmwave", {}, True),
}


def receive(setup: str, track: bool, path: str) -> tuple[float, float]:
    """CPU seconds after a first batch, and the mean squared error of the offsets."""
    name, changes, _ = SETUPS[setup]
    link, stored = replace(links.scenario(name, **changes), track=track), np.load(path)
    first, *batches = np.array_split(stored["frames"], BATCHES)
    with single_threaded_blas():
        receiver = link.receiver(link.frame_format())
        receiver.process(first)
        began = time.process_time()
        found = [receiver.process(batch).cfo for batch in batches]
        seconds = time.process_time() - began
    return seconds, np.mean((np.concatenate(found) - stored["cfo"][len(first) :]) ** 2)


def compare(setup: str, track: bool, target: float | None) -> Iterator[Figure]:
    name, changes, _ = SETUPS[setup]
    frames, truth = links.frames_and_truth(links.scenario(name, **changes), FRAMES, steady=track)
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        np.savez(file.name, frames=frames, cfo=truth["cfo"])
        ours, release = beside_release(receive, setup, track, file.name, rounds=5)
    speed, error = np.median(release / ours, axis=0)
    work = setup + ", track on a steady link" * track
    yield Figure(work, speed, "× the release's speed", at_least=target)
    yield Figure(work, error**-0.5, "× its offset error")


def measure() -> Iterator[Figure]:
    for setup, (*_, has_target) in SETUPS.items():
        yield from compare(setup, False, UNTRACKED)
        yield from compare(setup, True, TRACKED if has_target else None)
