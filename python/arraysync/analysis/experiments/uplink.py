"""Figures 4 to 8 and 11 of Zhang, Gao, Jin and Lin's paper on the uplink, and a sweep of spread."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...channel.emulator import random_link
from ...channel.model import StaticChannel
from ...geometry import LinearArray
from ...receivers.quality import symbol_error_rate
from ...receivers.uplink import UplinkReceiver
from ...scenarios.uplink import UplinkScenario
from ...waveform.format import FrameFormat
from ..bounds.uplink import asymptotic_mse, fs_beam_mse
from ..experiment import Experiment, Measurements


def trial(scenario: UplinkScenario, rng: np.random.Generator, frames: int) -> Measurements:
    fmt = scenario.frame_format()
    model = scenario.channel_model(fmt)
    received, sent, truth = random_link(fmt, model, scenario.snr_db, rng, frames)
    measured = {}
    line = scenario.array if isinstance(scenario.array, LinearArray) else None
    papers = UplinkReceiver.METHODS[1:] if line else ()
    for name, method in scenario.compared(*papers, "auto").items():
        result = replace(scenario, method=method).receiver(fmt).process(received)
        measured["offset MSE", name] = np.mean((result.cfo - truth["cfo"]) ** 2, axis=1)
        if fmt.data_symbols:
            assert result.symbols is not None
            rates = symbol_error_rate(fmt, result.symbols, sent)
            measured["symbol error rate", name] = rates.mean(axis=1)

    weakness = np.mean(10 ** (-np.array(scenario.power_db or 0.0) / 10))
    if line:
        analysis = fs_beam_mse(fmt, line, truth["doa"][0], scenario.spread, scenario.snr_db)
        measured["offset MSE", "analysis (30)"] = np.full(frames, weakness * analysis.mean())
    if line and fmt.training_symbols == 1:
        asymptote = asymptotic_mse(fmt.fft_len, scenario.antennas, scenario.snr_db)
        measured["offset MSE", "asymptotic analysis (31)"] = np.full(frames, weakness * asymptote)
    if fmt.data_symbols:
        ideal = [
            _zero_forced(fmt, model.draw(fmt, rng, f), sent[f], scenario.snr_db, rng)
            for f in range(frames)
        ]
        rates = symbol_error_rate(fmt, np.array(ideal), sent)
        measured["symbol error rate", "offsets and channel known"] = rates.mean(axis=1)
    return measured


def _zero_forced(
    fmt: FrameFormat,
    channel: StaticChannel,
    sent: np.ndarray,
    snr_db: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """The paper's Sync-Perfect-ZF: the symbols sent, plus the noise that zero forcing leaves."""
    delays = np.outer(np.arange(fmt.fft_len), np.arange(channel.memory + 1)) / fmt.fft_len
    used = np.array([np.isin(np.arange(fmt.fft_len), user.carriers) for user in fmt.users])
    response = (used[..., None] * np.exp(-2j * np.pi * delays) @ channel.taps).swapaxes(0, 1)
    gram = response.conj() @ response.swapaxes(1, 2) + 1e-12 * np.eye(len(fmt.users))
    white = rng.standard_normal((*gram.shape[:2], 2 * fmt.data_symbols)).view(complex)
    noise = np.linalg.solve(np.linalg.cholesky(gram).conj().swapaxes(1, 2), white)
    return sent + noise.transpose(1, 2, 0) * np.sqrt(10 ** (-snr_db / 10) / 2)


def _experiment(
    axis: str, title: str, parameter: str, values: Sequence[Any], frames: int, **changes: Any
) -> Experiment:
    return Experiment(
        name=f"uplink-{axis}",
        title=f"Uplink against {title}",
        scenario=UplinkScenario(**changes),
        parameter=parameter,
        values=values,
        trial=trial,
        frames=frames,
    )


_SNRS = range(-10, 21, 5)
EXPERIMENTS = [
    _experiment("snr", "SNR, four users apart", "snr_db", _SNRS, 160),
    _experiment(
        "overlap", "SNR, four users at random angles", "snr_db", _SNRS, 140, random_angles=True
    ),
    _experiment("antennas", "antennas", "antennas", (4, 8, 16, 32, 64, 128, 256), 160),
    _experiment("users", "users, at 5 dB", "users", (1, 2, 4, 6, 8, 10), 120, snr_db=5.0),
    _experiment(
        "spread", "angular spread, at 5 dB", "spread", (1, 2, 5, 10, 15, 20), 160, snr_db=5.0
    ),
]
