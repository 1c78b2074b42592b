"""Figures 2 to 5 of Zhang and Yin's paper on interleaved OFDMA, and two further sweeps."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...channel.emulator import random_link
from ...channel.model import StaticChannel
from ...channel.multipath import MultipathModel
from ...errors import InputError
from ...scenarios.estimators import with_options
from ...scenarios.interleaved import InterleavedScenario
from ...waveform.format import FrameFormat
from ..bounds.interleaved import gmle_bound
from ..experiment import Experiment, Measurements
from .ofdma import OUTLIERS, compare


class _Recorded:
    """A model that keeps the taps it draws, so that the bound is of the very same channels."""

    def __init__(self, model: MultipathModel) -> None:
        self._model, self.antennas = model, model.antennas
        self.taps: list[np.ndarray] = []

    def draw(self, fmt: FrameFormat, rng: np.random.Generator, frame: int) -> StaticChannel:
        channel = self._model.draw(fmt, rng, frame)
        self.taps.append(channel.taps)
        return channel


def trial(scenario: InterleavedScenario, rng: np.random.Generator, frames: int) -> Measurements:
    """All but `auto` are told the paths. The paper's are left out where its conditions fail."""
    fmt = scenario.frame_format()
    model = scenario.channel_model(fmt)
    paths, receivers = tuple(map(int, np.atleast_1d(model.paths))), {}
    with suppress(InputError):
        told = replace(scenario, paths=paths)
        receivers = {name: replace(told, method=name).receiver(fmt) for name in ("gsse", "gmle")}
    for name, method in scenario.compared("gsse", "gmle", "auto").items():
        if method not in ("gsse", "gmle"):
            own = with_options(method, paths=paths)
            receivers[name] = replace(scenario, paths=None, method=own).receiver(fmt)
    recorded = _Recorded(model)
    received, sent, truth = random_link(fmt, recorded, scenario.snr_db, rng, frames)
    measured, _ = compare(receivers, received, sent, truth["cfo"])
    if "gmle" in receivers:
        pairs = zip(recorded.taps[-frames:], truth["cfo"], strict=True)
        bounds = [gmle_bound(fmt, taps, cfo, scenario.snr_db) for taps, cfo in pairs]
        measured["offset MSE", "gmle bound (50)"] = np.mean(bounds, axis=1)
    return measured


def _experiment(axis: str, title: str, parameter: str, values: Any, **changes: Any) -> Experiment:
    return Experiment(
        name=f"interleaved-{axis}",
        title=f"Interleaved OFDMA against {title}",
        scenario=InterleavedScenario(**{"training": 0, **changes}),
        parameter=parameter,
        values=values,
        trial=trial,
        frames=300,
        batch=50,
        linear_metrics=frozenset({OUTLIERS}),
    )


EXPERIMENTS = [
    _experiment("snr", "SNR", "snr_db", (0, 2, 4, 6, 10, 20, 30), training=1, symbols=7),
    _experiment("paths", "paths", "paths", [(2, 2, n, n) for n in (1, 4, 6, 8, 12, 16)]),
    _experiment("symbols", "the symbols in a frame", "symbols", (2, 3, 4, 6, 8, 16)),
    _experiment("antennas", "antennas", "antennas", (2, 3, 4, 6, 8, 12)),
    _experiment("users", "the users on four subchannels", "users", (1, 2, 3, 4)),
]
