"""Run a receiver on an emulated link in a GNU Radio flowgraph, and compare it with the truth."""

import argparse
import math
import os
import tempfile
import time
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis import plots
from ..analysis.unsynchronised import unsynchronised_symbols
from ..blocks.chain import run_chain
from ..blocks.detect import frame_detector
from ..blocks.estimates import Estimate
from ..blocks.receiver import ReceiverBlock
from ..blocks.replay import recording_source
from ..channel.model import Truth
from ..errors import InputError
from ..limits import MAX_FRAME_SAMPLES
from ..receivers.base import Receiver
from ..receivers.quality import symbol_error_rate
from ..receivers.result import Result, concatenate, select
from ..recording.reader import Recording
from ..scenarios.base import Scenario
from ..scenarios.estimators import method_name
from ..scenarios.link import EmulatedLink
from ..waveform.format import FrameFormat
from .link import add_link_arguments, chosen_link
from .options import add_fields, add_receivers, chosen_scenario
from .parser import Parser, add_overwrite
from .table import Table

_TABLE_ROWS = 12
_PLOTTED_FRAMES = 16
#: How long the steady rate is measured for, at most: the first run's pace is the slower.
_TIMED_SECONDS = 1.0
_ERRORS = {"cfo": "Offset", "doppler": "Doppler", "doa": "Direction"}


@dataclass
class _Outcome:
    """The frames that were found, each with the truth of the one sent nearest to it."""

    frames: np.ndarray
    result: Result
    estimates: list[Estimate]
    truth: Truth
    rate: float  #: samples for each CPU second, once all is warm
    start_up: float  #: CPU seconds


def add_arguments(parser: Parser) -> None:
    parser.default_command = "hst"
    add_receivers(parser, _add_receiver_arguments)


def _add_receiver_arguments(parser: argparse.ArgumentParser, scenario: Scenario) -> None:
    parser.add_argument("--plot", type=Path, metavar="OUT.png", help="(default: a new file here)")
    add_overwrite(parser)
    add_fields(parser, scenario)
    add_link_arguments(parser, scenario)


def _unused_plot_path(name: str) -> Path:
    folder = Path() if os.access(".", os.W_OK) else Path(tempfile.gettempdir())
    paths = (folder / f"arraysync-demo-{name}{f'-{n}' if n > 1 else ''}.png" for n in count(1))
    return next(path for path in paths if not path.exists())


def _cpu_seconds(
    scenario: Scenario, source: recording_source, receiver: Receiver, on_result: Any = None
) -> float:
    """Runs `source` through a detector and `receiver`."""
    max_cfo = max(abs(scenario.max_cfo), 0.5)
    detector = frame_detector(
        receiver.format, receiver.antennas, max_cfo=max_cfo, track=scenario.track
    )
    block = ReceiverBlock(receiver, scenario.sample_rate)
    block.on_result = on_result
    began = time.process_time()
    run_chain([source, detector, block])
    return time.process_time() - began


def _repeated(recording: Recording, times: int) -> recording_source:
    source, passes = recording_source(recording, repeat=True), count(1)

    def end_after_last_pass(position: int) -> None:
        if position == source.end and next(passes) == times:
            source.end = 0

    source.on_progress = end_after_last_pass
    return source


def _receive(scenario: Scenario, link: EmulatedLink, samples: np.ndarray) -> _Outcome | None:
    receiver, batches = scenario.receiver(link.format), []

    def keep(frames: np.ndarray, *rest: Any) -> None:
        batches.append((frames.copy(), *rest))

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "link.cf32"
        samples.tofile(path)
        recording = Recording(path, antennas=link.antennas)
        first = _cpu_seconds(scenario, recording_source(recording), receiver, keep)
        times = math.ceil(_TIMED_SECONDS / first)
        receiver.reset()
        steady = _cpu_seconds(scenario, _repeated(recording, times), receiver) / times
    if not batches:
        return None
    frames, results, estimate_lists = zip(*batches, strict=True)
    estimates = [estimate for batch in estimate_lists for estimate in batch]
    truth = link.truth()
    nearest = [np.abs(truth["start"] - estimate["start"]).argmin() for estimate in estimates]
    truth = {name: values[nearest] for name, values in truth.items()}
    speed = len(samples) / steady, max(first - steady, 0)
    return _Outcome(np.concatenate(frames), concatenate(results), estimates, truth, *speed)


def _print_comparison(fmt: FrameFormat, outcome: _Outcome) -> None:
    result, truth, table = outcome.result, outcome.truth, Table(omit=("cfo_hz",))
    columns = {f"true_{name}": truth[name] for name in _ERRORS if name in outcome.estimates[0]}
    if result.symbols is not None and fmt.data_symbols:
        columns["ser"] = symbol_error_rate(fmt, result.symbols, truth["symbols"])
    shown = max(1, _TABLE_ROWS // len(fmt.users))
    for index, estimate in enumerate(outcome.estimates[:shown]):
        table.print(estimate | {name: values[index] for name, values in columns.items()})
    if len(result) > shown:
        print(f"  ... and {len(result) - shown} more")
    print()
    for name, label in _ERRORS.items():
        found = getattr(result, name)
        if found is None:
            continue
        if name == "doa":  # There may be room for more directions than were sent, or for fewer.
            found = found[..., : truth[name].shape[-1]]
        if found.shape == truth[name].shape and np.isfinite(found).any():
            errors = found - truth[name]
            if name == "doa":
                errors = (errors + 180) % 360 - 180
            error = np.sqrt(np.nanmean(errors**2))
            unit = "degrees" if name == "doa" else "subcarrier spacings"
            print(f"{label + ' RMSE:':19}{error:.2g} {unit}")
    if "ser" in columns:
        print(f"Symbol error rate: {columns['ser'].mean():.2g}")


def _save_plot(scenario: Scenario, fmt: FrameFormat, outcome: _Outcome, path: Path) -> None:
    valid = np.flatnonzero(outcome.result.valid)[:_PLOTTED_FRAMES]
    symbols = outcome.result.symbols if fmt.data_symbols and fmt.reference.any() else None
    figure, axes = plots.panels(f"arraysync demo {scenario.name}", 2 if symbols is None else 3)
    truth = {name: values[valid[0]] for name, values in outcome.truth.items()}
    scenario.plot(axes[0], fmt, outcome.frames[valid[0]], select(outcome.result, valid[:1]), truth)
    if symbols is None:
        plots.offsets(axes[1], np.arange(len(outcome.result)), dict(outcome.result.arrays()))
    else:
        plain = unsynchronised_symbols(fmt, outcome.frames[valid])
        plots.constellation(axes[1], fmt, plain, "Without synchronisation")
        plots.constellation(axes[2], fmt, symbols[valid], f"With {method_name(scenario.method)}")
    plots.save(figure, path, overwrite=True)


def run(arguments: argparse.Namespace) -> int:
    scenario = chosen_scenario(arguments)
    plot = arguments.plot or _unused_plot_path(scenario.name)
    plots.check_plot_path(plot, arguments.overwrite)
    link = chosen_link(scenario, arguments)
    if link.samples * link.antennas > MAX_FRAME_SAMPLES:
        raise InputError("the demo keeps its frames in memory; use fewer, or emulate and sync")
    samples = np.concatenate(list(link.pieces()))
    outcome = _receive(scenario, link, samples)
    print(
        f"{scenario.name}, method {method_name(scenario.method)}: {link.antennas} antenna(s), "
        f"{len(link.format.users)} user(s), {link.format.modulation}, {scenario.snr_db:g} dB SNR\n"
    )
    if outcome is None or not outcome.result.valid.any():
        print("No valid frame was found; raise --snr-db.")
        return 1
    _print_comparison(link.format, outcome)
    result, rate = outcome.result, outcome.rate
    counts = f"{arguments.frames} sent, {len(result)} found, {result.valid.sum()} valid"
    print(f"Frames:            {counts}")
    print(
        f"Steady rate:       {rate / 1e6:.2g} MS/s an antenna on one core, "
        f"after {outcome.start_up:.2f} s of start-up"
    )
    print(
        f"Real-time factor:  {rate / scenario.sample_rate:.2g} "
        f"at this link's {scenario.sample_rate / 1e6:g} MS/s"
    )
    for line in scenario.conclude(link.format, samples, link.truth()):
        print(line)
    _save_plot(scenario, link.format, outcome, plot)
    print(f"Plot:              {plot}")
    return 0
