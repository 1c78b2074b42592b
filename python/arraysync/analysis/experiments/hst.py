"""Figures 4 to 12 of Ge, Zhang, Gao and Minn's paper on the train, and a sweep of the Doppler."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...channel.emulator import random_link
from ...geometry import LinearArray, uniform_line
from ...receivers.hst.diagnostics import symbols_with_known_offsets
from ...receivers.quality import symbol_error_rate
from ...scenarios.hst import HstScenario
from ...waveform.format import FrameFormat
from ..bounds.hst import Errors, asymptotic_mse, cramer_rao_bound, no_cobp_mse
from ..experiment import Experiment, Measurements

_DOPPLER, _OFFSET, _ERROR_RATE = "Doppler MSE", "offset MSE", "symbol error rate"
#: Beyond this many antennas times taps, the bound takes longer than the simulation.
_LARGEST_BOUND = 1024


def trial(scenario: HstScenario, rng: np.random.Generator, frames: int) -> Measurements:
    fmt, array = scenario.frame_format(), _line(scenario)
    received, sent, truth = random_link(
        fmt, scenario.channel_model(fmt), scenario.snr_db, rng, frames
    )
    measured, symbols = {}, {}
    names = ("no-cobp", "cobp", "auto") if array.subarrays > 1 else ("no-cobp", "auto")
    for name, method in scenario.compared(*names).items():
        result = replace(scenario, method=method).receiver(fmt).process(received)
        measured[_DOPPLER, name] = (result.doppler - truth["doppler"]) ** 2
        measured[_OFFSET, name] = (result.cfo - truth["cfo"])[:, 0] ** 2
        symbols[name] = result.symbols
    symbols["offsets known"] = symbols_with_known_offsets(
        fmt, array, received, truth["doppler"], truth["cfo"]
    )
    for curve, grid in symbols.items() if fmt.data_symbols else ():
        assert grid is not None
        measured[_ERROR_RATE, curve] = symbol_error_rate(fmt, grid, sent)[:, 0]

    theory = {}
    if fmt.training_symbols == 1:
        mismatch = truth["mismatch"][0]
        theory["analysis (18)"] = no_cobp_mse(
            fmt.fft_len, array, scenario.doppler, scenario.snr_db, mismatch
        )
        theory["asymptotic analysis (28)"] = asymptotic_mse(
            fmt.fft_len, array.antennas, scenario.snr_db
        )
    if array.antennas * fmt.channel_taps <= _LARGEST_BOUND:
        theory["bound (45), training alone"] = _bound(scenario)
    for curve, errors in theory.items():
        measured[_DOPPLER, curve] = np.full(frames, errors.doppler)
        measured[_OFFSET, curve] = np.full(frames, errors.cfo)
    return measured


def _line(scenario: HstScenario) -> LinearArray:
    return uniform_line(scenario.array, "this experiment", "demo, or emulate and sync")


@lru_cache
def _bound(scenario: HstScenario) -> Errors:
    """For subarrays of equal gain: their phases do not change the bound."""
    return cramer_rao_bound(
        scenario.frame_format(), _line(scenario), scenario.doppler, scenario.snr_db
    )


def trial_with_schmidl_cox(
    scenario: HstScenario, rng: np.random.Generator, frames: int
) -> Measurements:
    """Adds GNU Radio's synchroniser, on one antenna and with the two-halves training it needs."""
    from ...blocks.schmidl_cox import schmidl_cox_offsets

    measured, document = dict(trial(scenario, rng, frames)), scenario.frame_format().to_dict()
    training = np.array(document["users"][0]["training"], float)
    training[0, ::2] *= np.sqrt(2)
    training[0, 1::2] = 0
    document["users"][0]["training"] = training
    fmt = FrameFormat(document | {"preamble": None})
    if fmt.fft_len % 2 == 0 and fmt.cp_len:
        model = replace(scenario, antennas=1, subarrays=1, geometry=None).channel_model(fmt)
        received, _, truth = random_link(fmt, model, scenario.snr_db, rng, frames)
        # Its default threshold of 0.9 finds nothing below 13 dB.
        threshold = 0.6 / (1 + 10 ** (-scenario.snr_db / 10)) ** 2
        offsets = schmidl_cox_offsets(received[..., 0], fmt.fft_len, fmt.cp_len, threshold)
        measured[_OFFSET, "Schmidl-Cox, one antenna"] = (offsets - truth["cfo"][:, 0]) ** 2
    return measured


def _experiment(
    name: str, title: str, parameter: str, values: Sequence[Any], **changes: Any
) -> Experiment:
    return Experiment(
        name=f"hst-{name}",
        title=f"High-speed train against {title}",
        scenario=HstScenario(**changes),
        parameter=parameter,
        values=values,
        trial=trial,
        frames=300,
    )


_SNRS = range(-5, 26, 5)
EXPERIMENTS = [
    replace(_experiment("snr", "SNR", "snr_db", _SNRS), trial=trial_with_schmidl_cox),
    _experiment("mismatch", "SNR, with 4 subarrays", "snr_db", _SNRS, subarrays=4),
    _experiment("antennas", "antennas, at 10 dB", "antennas", (4, 8, 16, 32, 64, 128)),
    _experiment(
        "spacing", "spacing, at 5 dB", "spacing", (0.1, 0.2, 0.3, 0.4, 0.45, 0.5), snr_db=5.0
    ),
    _experiment("subarrays", "subarrays, at 5 dB", "subarrays", (1, 2, 4, 8), snr_db=5.0),
    _experiment(
        "doppler", "Doppler, at 5 dB", "doppler", (0.0, 0.1, 0.2, 0.4, 0.6, 0.8), snr_db=5.0
    ),
]
