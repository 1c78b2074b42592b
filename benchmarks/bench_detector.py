"""The frame detector, searching noise and cutting frames."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from gnuradio import arraysync
from gnuradio.arraysync.channel.emulator import random_link
from harness import Figure, cpu_seconds, fft_units

_preset = arraysync.FrameFormat.preset
_WIFI = _preset("wifi", users=2)
# What, format, antennas, and the target.
_SEARCHES = (
    ("1 user", _preset("hst"), 64, 4),
    ("1 user", _preset("hst"), 8, 4),
    ("1 user", _preset("hst"), 4, 4),
    ("1 user", _preset("hst"), 2, 4),
    ("4 users", _preset("uplink"), 128, 4),
    ("4 users", _preset("uplink"), 4, 4),
    ("2 users, 802.11", _WIFI, 8, 4),
    ("2 users, 802.11", _WIFI, 2, 4),
    ("1 user, 802.11", _preset("wifi"), 1, 4),
    ("256 carriers", _preset("mmwave"), 4, 4),
    ("blind", _preset("interleaved"), 8, 4),
)
_STREAMS = (
    ("2 users, 802.11", _WIFI, 8, 2),
    ("1 user", _preset("hst"), 64, None),
    ("4 users", _preset("uplink"), 128, None),
    ("256 carriers", _preset("mmwave"), 4, None),
    ("blind", _preset("interleaved"), 8, 15),
)
# What, format, antennas, and the gap between frames.
_STEADY = (
    ("2 users, 802.11", _WIFI, 8, 100),
    ("2 users, 802.11", _WIFI, 8, 10_000),
    ("1 user", _preset("hst"), 64, 100),
    ("1 user", _preset("hst"), 4, 1000),
    ("blind", _preset("interleaved"), 8, 100),
    ("blind, 64 symbols", _preset("cfo-doa"), 4, 100),
)
_SAMPLES = 1 << 20
# What a block takes from a buffer of 4 MiB at once.
_CHUNK_SAMPLES = 1 << 18


def _count_frames(detector: arraysync.FrameDetector, samples: np.ndarray) -> int:
    chunks = np.array_split(samples, max(samples.size // _CHUNK_SAMPLES, 1))
    return sum(len(detector.feed(chunk)) for chunk in chunks) + len(detector.finish())


def _figure(
    work: str, fmt: arraysync.FrameFormat, samples: np.ndarray, frames: int, target: float | None
) -> Figure:
    antennas = samples.shape[1]
    run = partial(_count_frames, arraysync.FrameDetector(fmt, antennas), samples)
    if (found := run()) != frames:
        raise RuntimeError(f"{found} of {frames} frames were found, so the speed means nothing")
    cost = fft_units(run, samples.size)
    return Figure(f"frame detector, {work}, {antennas} antenna(s)", cost, "FFT units", target)


def _tracking_gain(work: str, fmt: arraysync.FrameFormat, antennas: int, gap: int) -> Figure:
    transmitter = arraysync.Transmitter(fmt)
    count = 4 * _SAMPLES // ((fmt.frame_len + gap) * antennas)
    sent = np.pad(
        transmitter.modulate(transmitter.random_grid(count, 0)), ((0, 0), (gap, 0), (0, 0))
    )
    emulator = arraysync.Emulator(fmt, arraysync.MultipathModel(antennas, paths=3), hold=True)
    samples = emulator.frames(sent)[0].reshape(-1, antennas)
    runs = [
        partial(_count_frames, arraysync.FrameDetector(fmt, antennas, track=track), samples)
        for track in (False, True)
    ]
    if any(run() != count for run in runs):
        raise RuntimeError("frames were missed, so the speed means nothing")
    gain = np.median([cpu_seconds(runs[0], 1) / cpu_seconds(runs[1], 1) for _ in range(7)])
    return Figure(f"frame detector with track, {work}, {antennas} antennas, gap {gap}", gain, "×")


def measure() -> Iterator[Figure]:
    noise = np.random.default_rng(0).standard_normal(2 * _SAMPLES, np.float32).view(np.complex64)
    for work, fmt, antennas, target in _SEARCHES:
        yield _figure(f"searching, {work}", fmt, noise.reshape(-1, antennas), 0, target)
    for work, fmt, antennas, target in _STREAMS:
        count = _SAMPLES // (fmt.frame_len * antennas)
        model = arraysync.MultipathModel(antennas, paths=3)
        samples = random_link(fmt, model, 20, 0, count)[0].reshape(-1, antennas)
        yield _figure(f"back-to-back frames, {work}", fmt, samples, count, target)
    for link in _STEADY:
        yield _tracking_gain(*link)
