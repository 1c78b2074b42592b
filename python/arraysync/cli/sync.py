"""Find and receive the frames in a recording or from a radio, in a GNU Radio flowgraph."""

import argparse
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ..blocks.chain import RadioFailure
from ..errors import InputError, warn
from ..files import whole_file
from ..scenarios.base import Scenario
from .annotate import add_annotate
from .device import add_timing_arguments
from .options import add_fields, add_receivers, chosen_scenario
from .parser import add_overwrite
from .parts import add_job_arguments, receive_in_parts, wants_parts
from .source import Source, add_source_arguments, check_outputs, format_beside
from .symbol_file import GrowingArray
from .sync_job import DROPPED, SyncJob
from .sync_report import SyncReport

# The detector settles a frame within so many frames' lengths and samples more.
_REACH_FRAMES, _REACH_SAMPLES = 4, 1 << 14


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
    group.add_argument("--json", action="store_true", help="one JSON object per frame, not a table")
    group.add_argument("--symbols", type=Path, metavar="OUT.npy", help="save the symbols")
    group.add_argument("--plot", type=Path, metavar="OUT.png", help="save a plot")
    add_annotate(group)
    add_job_arguments(parser)
    add_overwrite(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario = chosen_scenario(arguments)
    if scenario.format is None:
        scenario = replace(scenario, format=format_beside(arguments))
    job, in_parts = SyncJob(arguments, scenario), wants_parts(arguments)
    check_outputs(arguments, arguments.symbols, plot=arguments.plot)
    source, fmt = job.open(), job.format
    report = SyncReport(arguments, job.scenario(source.antennas, source.array), fmt, source)
    failure = None
    try:
        with ExitStack() as files:
            if arguments.symbols:
                partial = files.enter_context(whole_file(arguments.symbols, arguments.overwrite))
                shape = (len(fmt.users), fmt.data_symbols, fmt.fft_len)
                report.symbols = GrowingArray(files.enter_context(partial.open("wb")), shape)
            try:
                _receive(job, source, report, in_parts)
            except RadioFailure as error:  # What was received until then is kept.
                failure = error
            if words := report.summary.failure():
                raise _NoValidFrame(words)
            if report.symbols:
                report.symbols.finish()
    except _NoValidFrame as problem:
        if failure:
            raise failure from None
        from .advice import advice  # It is slow to import.

        cause = advice(arguments, source, fmt, job.receiver)
        print(f"arraysync: {problem}; {cause}", file=sys.stderr)
        return 1
    if report.plot:
        report.plot.save(arguments.plot, arguments.overwrite)
    report.annotator.save()
    if failure:
        raise failure
    if not arguments.json:
        print(*report.summary.lines(), sep="\n", file=sys.stderr)
    return 0


def _receive(job: SyncJob, source: Source, report: SyncReport, in_parts: bool) -> None:
    detector, receiver = job.blocks(source)  # This checks their options for the workers too.
    if in_parts:
        periodic = (job.arguments.start, job.arguments.period) != (None, None)
        if periodic and source.recording and job.may_lose_frames(source.recording):
            raise InputError(
                "--start and --period must follow this recording's gaps from its beginning; "
                "leave out --jobs and --scheduler"
            )
        reach = _REACH_FRAMES * job.format.frame_len + _REACH_SAMPLES
        dropped = receive_in_parts(job, source, detector.detector, reach, report.add_share)[DROPPED]
    else:
        receiver.on_result = report.add
        source.run(detector, receiver)
        report.late_channels, dropped = detector.detector.late_channels, detector.detector.dropped
    report.summary.dropped = dropped
    if late := report.late_channels:
        warn(
            f"channel(s) {', '.join(map(str, sorted(late)))} lag the others by "
            f"{source.index(max(late.values()))} samples; start all channels at one time"
        )
