"""Where a command's samples come from."""

import argparse
from dataclasses import dataclass
from typing import Any

from ..blocks.replay import recording_source
from ..recording.reader import Recording


@dataclass
class Source:
    chain: list[Any]  #: blocks to connect in order; the last one gives snapshots
    antennas: int
    sample_rate: float | None


def add_source_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recordings",
        nargs="+",
        metavar="RECORDING",
        help="a SigMF, .npy, .mat or raw file, or one file for each antenna",
    )
    group = parser.add_argument_group("source")
    group.add_argument("--sample-rate", type=float, metavar="HZ", help="where the file lacks it")
    group.add_argument("--datatype", metavar="TYPE", help="of a raw file (default: cf32_le)")
    group.add_argument("--antennas", type=int, metavar="N", help="interleaved in a raw file")


def open_source(arguments: argparse.Namespace) -> Source:
    recording = Recording(
        arguments.recordings,
        datatype=arguments.datatype,
        antennas=arguments.antennas,
        sample_rate=arguments.sample_rate,
    )
    return Source([recording_source(recording)], recording.antennas, recording.sample_rate)
