"""Find and receive the frames in a recording or from a radio, in a GNU Radio flowgraph."""

import argparse
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..blocks.chain import RadioFailure
from ..blocks.detect import frame_detector
from ..blocks.estimates import Estimate, to_json
from ..blocks.receiver import ReceiverBlock
from ..errors import InputError
from ..files import whole_file
from ..geometry import Array, LinearArray
from ..inspection.band import occupied_band
from ..receivers.result import Result
from ..scenarios.base import ArrayScenario, Scenario
from ..waveform.format import FrameFormat
from .annotate import Annotator, add_annotate
from .device import add_timing_arguments
from .options import add_fields, add_receivers, chosen_scenario
from .parser import add_overwrite
from .source import Source, add_source_arguments, check_outputs, open_source
from .symbol_file import GrowingArray
from .table import Table

_DETECTOR_OPTIONS = ("max_cfo", "false_alarm_rate", "start", "period")


class _NoValidFrame(Exception):
    pass


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_receivers(parser, _add_receiver_arguments)


def _add_receiver_arguments(parser: argparse.ArgumentParser, scenario: Scenario) -> None:
    add_source_arguments(parser)
    add_timing_arguments(parser)
    add_fields(parser, scenario, skip=lambda field: not field.metadata["receiver"])
    if "--spacing" not in parser._option_string_actions:
        parser.add_argument("--spacing", type=float, help="has no effect on this receiver")
    group = parser.add_argument_group("detector")
    group.add_argument(
        "--max-cfo", type=float, metavar="SPACINGS", help="offset range to search (default: 0.5)"
    )
    group.add_argument("--false-alarm-rate", type=float, metavar="P", help="for each sample")
    group.add_argument("--start", type=int, metavar="SAMPLE", help="take frames from here instead")
    group.add_argument("--period", type=int, metavar="SAMPLES", help="between those frames")
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="one JSON object a frame, not a table")
    group.add_argument("--symbols", type=Path, metavar="OUT.npy", help="save the symbols")
    group.add_argument("--plot", type=Path, metavar="OUT.png", help="save a plot")
    add_annotate(group)
    add_overwrite(parser)


class _Output:
    """Prints and saves what the receiver gives, as it comes."""

    def __init__(
        self, arguments: argparse.Namespace, scenario: Scenario, fmt: FrameFormat, source: Source
    ) -> None:
        self._as_json = arguments.json
        self._table = Table(omit=() if source.sample_rate else ("cfo_hz",))
        self._source, self._format, self._band = source, fmt, occupied_band(fmt)
        self.annotator = Annotator(arguments, source)
        self._last: Estimate | None = None
        self.symbols: GrowingArray | None = None
        self.plot = None
        if arguments.plot:
            from .sync_plot import SyncPlot  # Matplotlib is slow to import.

            self.plot = SyncPlot(scenario, fmt)

    def add(self, frames: np.ndarray, result: Result, estimates: list[Estimate]) -> None:
        for estimate in estimates:
            estimate |= {key: self._source.index(estimate[key]) for key in ("start", "cut")}
            label = f"frame {estimate['frame']}" + ("" if estimate["valid"] else ", invalid")
            self.annotator.add(
                estimate["start"], self._format.frame_len, label, estimate, self._band
            )
            if self._as_json:
                print(to_json(estimate))
            else:
                self._table.print(estimate)
        sys.stdout.flush()
        self._last = estimates[-1]
        if self.symbols and (grid := result.payload()) is not None:
            self.symbols.append(grid)
        if self.plot:
            self.plot.add(frames, result)

    def summarise(self) -> str:
        if self._last is None:
            raise _NoValidFrame("no frame found")
        found, invalid = self._last["frame"] + 1, self._last["invalid_frames"]
        if invalid == found:
            raise _NoValidFrame(f"{found} frame(s) found, none valid")
        dropped = self._last.get("dropped_frames")
        return f"{found} frame(s), {invalid} invalid" + (f", {dropped} dropped" if dropped else "")


def _geometry(scenario: Scenario, antennas: int) -> Array:
    """A receiver that asks for no positions takes every antenna to be on its own."""
    if isinstance(scenario, ArrayScenario):
        return replace(scenario, antennas=antennas).array
    return LinearArray(antennas, subarrays=antennas)


def run(arguments: argparse.Namespace) -> int:
    scenario = chosen_scenario(arguments)
    if scenario.format is None:
        raise InputError("sync needs the frame format; add --format with a JSON file or a preset")
    fmt = scenario.frame_format()
    check_outputs(arguments, arguments.symbols, plot=arguments.plot)
    source = open_source(arguments, None, fmt, lambda antennas, _: _geometry(scenario, antennas))
    scenario = replace(scenario, antennas=source.antennas)
    receiver = ReceiverBlock(scenario.receiver(fmt), source.sample_rate)
    options = {key: getattr(arguments, key) for key in _DETECTOR_OPTIONS}
    options = {key: value for key, value in options.items() if value is not None}
    for key in {"start", "period"} & set(options):  # They count the recording's samples.
        options[key] = round(options[key] / source.conditioner.ratio)
    detector = frame_detector(fmt, source.antennas, sample_rate=source.sample_rate, **options)
    output = _Output(arguments, scenario, fmt, source)
    receiver.on_result = output.add
    failure = None
    try:
        with ExitStack() as files:
            if arguments.symbols:
                partial = files.enter_context(whole_file(arguments.symbols, arguments.overwrite))
                shape = (len(fmt.users), fmt.data_symbols, fmt.fft_len)
                output.symbols = GrowingArray(files.enter_context(partial.open("wb")), shape)
            try:
                source.run(detector, receiver)
            except RadioFailure as error:  # What was received until then is kept.
                failure = error
            summary = output.summarise()
            if output.symbols:
                output.symbols.finish()
    except _NoValidFrame as reason:
        if failure:
            raise failure from None
        from .advice import advice  # It is slow to import.

        cause = advice(
            arguments,
            source,
            fmt,
            lambda other, antennas: replace(scenario, antennas=antennas).receiver(other),
        )
        print(f"arraysync: {reason}; {cause}", file=sys.stderr)
        return 1
    if output.plot:
        output.plot.save(arguments.plot, arguments.overwrite)
    output.annotator.save()
    if failure:
        raise failure
    if not arguments.json:
        print(f"{summary}. Offsets are in subcarrier spacings.", file=sys.stderr)
    return 0
