"""Figures 4 to 9 of Rodríguez-Fernández's paper on hybrid mmWave synchronisation."""

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np

from ...channel.emulator import random_link
from ...channel.model import Truth
from ...channel.phase_noise import PhaseNoise
from ...receivers.compressive import CompressiveEstimator, spectral_efficiency
from ...receivers.mmwave import MmwaveReceiver, MmwaveResult
from ...receivers.quality import symbol_error_rate
from ...scenarios.mmwave import MmwaveScenario, sample_carriers
from ...waveform.format import FrameFormat
from ..bounds.mmwave import hybrid_bound
from ..experiment import Experiment, Measurements

_OFFSET, _CHANNEL, _PHASE = "offset MSE", "channel NMSE", "phase-noise MSE (rad²)"
_EFFICIENCY = "spectral efficiency (bit/s/Hz)"
_PERFECT_OSCILLATOR = PhaseNoise(level_dbc=-300)


def _errors(fmt: FrameFormat, result: MmwaveResult, truth: Truth) -> dict[str, np.ndarray]:
    """As `hybrid_bound` defines them."""
    bodies = (fmt.body_starts[: fmt.training_symbols, None] + np.arange(fmt.fft_len)).ravel()
    offset = (result.cfo - truth["cfo"])[:, 0]
    turn = np.exp(2j * np.pi * offset * bodies.mean() / fmt.fft_len)[:, None, None]
    wrong, whole = (
        (np.abs(channel) ** 2).sum(axis=(1, 2))
        for channel in (result.channel * turn - truth["channel"], truth["channel"])
    )
    phase = ((result.phase_noise - truth["phase_noise"])[:, bodies] ** 2).mean(axis=1)
    return {_OFFSET: offset**2, _CHANNEL: wrong / whole, _PHASE: phase}


def synchronise(scenario: MmwaveScenario, rng: np.random.Generator, frames: int) -> Measurements:
    fmt = scenario.frame_format()
    received, _, truth = random_link(fmt, scenario.channel_model(fmt), scenario.snr_db, rng, frames)
    measured: dict[tuple[str, str], np.ndarray] = {}
    for curve, method in scenario.compared(*MmwaveReceiver.METHODS).items():
        result = replace(scenario, method=method).receiver(fmt).process(received)
        measured |= {(name, curve): error for name, error in _errors(fmt, result, truth).items()}
    bounds = [
        hybrid_bound(fmt, taps[:, : fmt.channel_taps].T, scenario.snr_db, scenario.phase_noise)
        for taps in np.fft.ifft(truth["channel"])
    ]
    for name, field in ((_OFFSET, "cfo"), (_CHANNEL, "channel"), (_PHASE, "phase_noise")):
        measured[name, "hybrid bound"] = np.array([getattr(bound, field) for bound in bounds])
    return measured


def decode(scenario: MmwaveScenario, rng: np.random.Generator, frames: int) -> Measurements:
    fmt = scenario.frame_format()
    model = scenario.channel_model(fmt)
    received, sent, truth = random_link(fmt, model, scenario.snr_db, rng, frames)
    results = {
        name: replace(scenario, method=method).receiver(fmt).process(received)
        for name, method in scenario.compared(*MmwaveReceiver.METHODS).items()
    }
    ramp = 2 * np.pi * truth["cfo"] * np.arange(fmt.frame_len) / fmt.fft_len
    steady = received * np.exp(-1j * (ramp + truth["phase_noise"]))[..., None]
    benchmark = MmwaveReceiver(fmt, scenario.antennas, phase_noise=_PERFECT_OSCILLATOR)
    results["offset and phase noise known"] = benchmark.process(steady)
    return {
        ("symbol error rate", name): symbol_error_rate(fmt, result.symbols, sent)[:, 0]
        for name, result in results.items()
        if result.symbols is not None
    }


def train(scenario: MmwaveScenario, rng: np.random.Generator, sweeps: int) -> Measurements:
    """One value a sweep, each on a new link. An invalid estimate reaches no rate at all."""
    fmt = scenario.frame_format()
    model, methods = scenario.channel_model(fmt), scenario.compared("auto")
    receivers = {name: replace(scenario, method=own).receiver(fmt) for name, own in methods.items()}
    carriers = sample_carriers(fmt)
    rates: dict[str, list[float]] = defaultdict(list)
    for _ in range(sweeps):
        received, _, truth = random_link(fmt, model, scenario.snr_db, rng, model.schedule.frames)
        results = {name: receiver.process(received) for name, receiver in receivers.items()}
        channel = model.propagation(fmt, truth["link"][0]).response(fmt, 0, carriers)
        for name, method in product(results, CompressiveEstimator.METHODS):
            found = CompressiveEstimator(fmt, model.schedule, method).process(results[name])
            rates[method if name == "auto" else f"{method} after {name}"].append(
                spectral_efficiency(channel, scenario.snr_db, estimate=found.channel[carriers])
                if found.valid
                else 0.0
            )
        rates["true channel (bound)"].append(spectral_efficiency(channel, scenario.snr_db))
    return {(_EFFICIENCY, name): values for name, values in rates.items()}


_PAPER = MmwaveScenario(snr_db=0.0, data_symbols=0, known_phase_noise=True)

EXPERIMENTS = [
    Experiment(
        name="mmwave-snr",
        title="mmWave: offset, channel and phase noise against SNR",
        scenario=_PAPER,
        parameter="snr_db",
        values=(-10.0, -5.0, 0.0, 5.0, 10.0, 20.0),
        trial=synchronise,
    ),
    Experiment(
        name="mmwave-chains",
        title="mmWave: against receive chains, where noise dominates",
        scenario=replace(_PAPER, phase_noise_dbc=-105.0),
        parameter="antennas",
        values=(1, 2, 4, 8),
        trial=synchronise,
    ),
    Experiment(
        name="mmwave-symbols",
        title="mmWave: against training symbols",
        scenario=_PAPER,
        parameter="training_symbols",
        values=(1, 2, 4, 8),
        trial=synchronise,
        frames=160,
    ),
    Experiment(
        name="mmwave-errors",
        title="mmWave: 16-QAM",
        scenario=replace(_PAPER, data_symbols=2, modulation="qam16"),
        parameter="snr_db",
        values=(0.0, 4.0, 8.0, 12.0, 16.0, 20.0),
        trial=decode,
        frames=300,
    ),
    Experiment(
        name="mmwave-frames",
        title="mmWave: two streams; an invalid estimate counts as no rate",
        scenario=_PAPER,
        parameter="training_frames",
        values=(8, 16, 32, 64),
        trial=train,
        frames=8,
        batch=1,
        unit="sweeps",
        linear_metrics=frozenset({_EFFICIENCY}),
    ),
]
