"""The uplink receiver, samples to symbols."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from gnuradio import arraysync
from gnuradio.arraysync.channel.emulator import random_link
from harness import Figure, fft_units

_PAPER = arraysync.FrameFormat.preset("uplink")
_WIFI = arraysync.FrameFormat.preset("wifi", users=2)
# What, format, antennas, SNR, and each method's target.
_CASES = (
    ("128 antennas, 4 users", _PAPER, 128, 10, {"fs-beam": 8, "fs-beam-ug": None, "auto": 40}),
    ("8 antennas, 2 users", arraysync.FrameFormat.preset("uplink", users=2), 8, 20, {"auto": None}),
    ("8 antennas, 2 users, 802.11 frames of 40 symbols", _WIFI, 8, 20, {"auto": 2.5}),
)
_SAMPLES = 1 << 20


def measure() -> Iterator[Figure]:
    for work, fmt, antennas, snr_db, targets in _CASES:
        array, count = arraysync.LinearArray(antennas), _SAMPLES // (fmt.frame_len * antennas)
        model = arraysync.OneRingModel(array)
        frames, _, truth = random_link(fmt, model, snr_db, 0, min(count, 100))
        for method, target in targets.items():
            receiver = arraysync.UplinkReceiver(fmt, array, method=method)
            if not np.abs(receiver.process(frames).cfo - truth["cfo"]).max() < 0.02:
                raise RuntimeError(f"{method} failed on {work}, so its speed means nothing")
            cost = fft_units(partial(receiver.process, frames), frames.size)
            yield Figure(f"uplink `{method}`, {work}", cost, "FFT units", at_most=target)
