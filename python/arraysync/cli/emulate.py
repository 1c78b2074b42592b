"""Write an emulated recording: NAME.sigmf-meta and -data, NAME.format.json and NAME.truth.npz."""

import argparse
from typing import Any

import numpy as np

from ..files import check_writable, whole_file
from ..recording.writer import SigmfWriter
from ..scenarios.base import Scenario
from .link import add_link_arguments, chosen_link
from .options import add_fields, add_receivers, chosen_scenario
from .parser import add_overwrite
from .progress import Interrupted, progress

_TRUTH_VERSION = 1
_RECEIVER_ONLY = ("method", "track", "threads")
# Integer samples end at ±1, which must hold the peaks of several faded users.
_INTEGER_BACK_OFF = 1 / 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_receivers(parser, _add_receiver_arguments)


def _add_receiver_arguments(parser: argparse.ArgumentParser, scenario: Scenario) -> None:
    parser.add_argument("name", metavar="NAME", help="path of the files, without their endings")
    parser.add_argument(
        "--sample-rate",
        type=float,
        default=scenario.sample_rate,
        metavar="HZ",
        help="to state in the metadata (default: %(default)g)",
    )
    parser.add_argument("--datatype", default="cf32_le", metavar="TYPE", help="(default: cf32_le)")
    add_overwrite(parser)
    add_fields(parser, scenario, skip=lambda field: field.name in _RECEIVER_ONLY)
    add_link_arguments(parser, scenario)


def run(arguments: argparse.Namespace) -> int:
    scenario, overwrite = chosen_scenario(arguments), arguments.overwrite
    link = chosen_link(scenario, arguments)
    writer = SigmfWriter(
        arguments.name,
        link.antennas,
        sample_rate=arguments.sample_rate,
        datatype=arguments.datatype,
        description=f"Emulated {scenario.name} link, seed {arguments.seed}",
        overwrite=overwrite,
    )
    format_path = check_writable(writer.meta_path.with_suffix(".format.json"), overwrite)
    truth_path = check_writable(writer.meta_path.with_suffix(".truth.npz"), overwrite)
    gain = np.float32(1 if arguments.datatype.startswith("cf") else _INTEGER_BACK_OFF)
    with whole_file(truth_path, overwrite) as partial, writer, progress(link.samples) as show:
        try:
            for piece in link.pieces():
                writer.write(piece * gain)
                show(writer.samples)
        except KeyboardInterrupt:
            raise Interrupted.at(writer.samples, link.samples, writer.sample_rate) from None
        arrays: dict[str, Any] = {"version": _TRUTH_VERSION, **link.truth()}
        np.savez(partial, **arrays)
        link.format.save(format_path, overwrite=overwrite)
    print(f"Wrote {arguments.frames} frame(s) on {link.antennas} antenna(s):")
    for path in (writer.meta_path, writer.data_path, format_path, truth_path):
        print(" ", path)
    return 0
