"""Figures 1 to 5 of Zhang, Yin and Gao's paper on offsets and directions, and a static channel."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...channel.emulator import random_link
from ...geometry import LinearArray
from ...scenarios.cfo_doa import CfoDoaScenario
from ..bounds.cfo_doa import rank_reduction_variances
from ..experiment import Experiment, Measurements
from .ofdma import OUTLIERS, compare

_DIRECTIONS = "direction MSE (degrees²)"
_MISCOUNTED = "directions lost or miscounted"
# The analysis costs more than the receivers, and varies far less from frame to frame.
_ANALYSED_FRAMES = 5


def trial(scenario: CfoDoaScenario, rng: np.random.Generator, frames: int) -> Measurements:
    """All methods but `auto` are told the cluster counts."""
    fmt = scenario.frame_format()
    model = scenario.channel_model(fmt)
    received, sent, truth = random_link(fmt, model, scenario.snr_db, rng, frames)
    angles = truth["doa"][0]
    counts = np.isfinite(angles).sum(axis=1)
    told = replace(scenario, clusters=tuple(counts.tolist()))
    line = scenario.array if isinstance(scenario.array, LinearArray) else None
    receivers = {}
    for name, method in scenario.compared(*["rank-reduction"] * bool(line), "auto").items():
        own = replace(scenario, clusters=None) if name == "auto" else told
        receivers[name] = replace(own, method=method).receiver(fmt)
    measured, results = compare(receivers, received, sent, truth["cfo"])
    for method, result in results.items():
        assert result.doa is not None
        width = min(result.doa.shape[-1], angles.shape[-1])
        right = np.isfinite(result.doa).sum(axis=-1) == counts
        errors = np.nansum(np.square(result.doa[..., :width] - angles[:, :width]), axis=-1) / counts
        measured[_DIRECTIONS, method] = np.where(right, errors, np.nan)
        measured[_MISCOUNTED, method] = 1 - right.mean(axis=1)
    if line and scenario.changing:
        window = receivers["rank-reduction"].window
        variances = [
            rank_reduction_variances(fmt, line, angles, cfo, scenario.snr_db, window)
            for cfo in truth["cfo"][:_ANALYSED_FRAMES]
        ]
        offsets, directions = map(np.array, zip(*variances, strict=True))
        measured["offset MSE", "analysis (58), (74)"] = offsets.mean(axis=1)
        measured[_DIRECTIONS, "analysis (58), (74)"] = np.nanmean(directions, axis=(1, 2))
    return measured


def _experiment(axis: str, title: str, parameter: str, values: Any, **changes: Any) -> Experiment:
    return Experiment(
        name=f"cfo-doa-{axis}",
        title=f"Offsets and directions against {title}",
        scenario=CfoDoaScenario(**{"changing": True, **changes}),
        parameter=parameter,
        values=values,
        trial=trial,
        frames=80,
        linear_metrics=frozenset({OUTLIERS, _MISCOUNTED}),
    )


_SNR = range(5, 31, 5)
EXPERIMENTS = [
    _experiment("snr", "SNR: 4 antennas, 2 clusters", "snr_db", _SNR),
    _experiment("static", "SNR on a static channel", "snr_db", _SNR, changing=False, symbols=63),
    _experiment("clusters", "clusters on 6 antennas", "clusters", [(1,), (2,), (3,)], antennas=6),
    _experiment(
        "window", "the window on 2 antennas", "window", (49, 52, 55, 58, 61, 63), antennas=2
    ),
    _experiment(
        "symbols", "symbols on 2 antennas", "symbols", (8, 12, 16, 32, 64, 128), antennas=2
    ),
    _experiment("users", "users of 2 clusters", "users", (2, 3, 4, 6, 8)),
    _experiment("antennas", "antennas, 1 cluster", "antennas", (2, 3, 4, 6), clusters=(1,)),
]
