"""The blind OFDMA receivers on their papers' setups, samples to compensated carriers."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from gnuradio.arraysync.channel.emulator import random_link
from gnuradio.arraysync.scenarios.cfo_doa import CfoDoaScenario
from gnuradio.arraysync.scenarios.interleaved import InterleavedScenario
from harness import Figure, fft_units

# What, scenario, frames (one batch), what the paper's methods are told, and each method's target.
_CASES = (
    (
        "8 antennas, 8 symbols",
        InterleavedScenario(training=0),
        51,
        {"paths": (2, 2, 12, 12)},
        {"gsse": None, "gmle": 200, "auto": None},
    ),
    (
        "4 antennas, 64 symbols",
        CfoDoaScenario(changing=True),
        12,
        {"clusters": (2,)},
        {"rank-reduction": 200, "auto": None},
    ),
)


def measure() -> Iterator[Figure]:
    for work, scenario, count, counts, targets in _CASES:
        fmt = scenario.frame_format()
        frames, _, truth = random_link(fmt, scenario.channel_model(fmt), 20, 0, count)
        for method, target in targets.items():
            told = {} if method == "auto" else counts
            receiver = replace(scenario, method=method, **told).receiver(fmt)
            if not np.mean(np.abs(receiver.process(frames).cfo - truth["cfo"]) < 0.02) > 0.9:
                raise RuntimeError(f"{method} failed on {work}, so its speed means nothing")
            cost = fft_units(partial(receiver.process, frames), frames.size, 10)
            yield Figure(f"{scenario.name} `{method}`, {work}", cost, "FFT units", at_most=target)
