"""Write an emulated recording: NAME.sigmf-meta and -data, NAME.format.json and NAME.truth.npz."""

import argparse
from typing import Any

import numpy as np

from ..files import check_writable, whole_file
from ..recording.writer import SigmfWriter
from ..scenarios.base import Scenario
from . import emulate_nr
from .emulated_file import add_file_arguments, write_pieces
from .link import add_link_arguments, chosen_link
from .options import add_fields, add_receivers, chosen_scenario

_TRUTH_VERSION = 1
_RECEIVER_ONLY = ("method", "track", "threads")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    choices = add_receivers(parser, _add_receiver_arguments)
    choices.add_parser("nr-pusch", help="the 5G NR uplink", build=emulate_nr.add_arguments)


def _add_receiver_arguments(parser: argparse.ArgumentParser, scenario: Scenario) -> None:
    add_file_arguments(parser)
    parser.add_argument(
        "--sample-rate",
        type=float,
        default=scenario.sample_rate,
        metavar="HZ",
        help="to state in the metadata (default: %(default)g)",
    )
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
    with whole_file(truth_path, overwrite) as partial, writer:
        write_pieces(writer, link.pieces(), link.samples, arguments.datatype)
        arrays: dict[str, Any] = {"version": _TRUTH_VERSION, **link.truth()}
        np.savez(partial, **arrays)
        link.format.save(format_path, overwrite=overwrite)
    print(f"Wrote {arguments.frames} frame(s) on {link.antennas} antenna(s):")
    for path in (writer.meta_path, writer.data_path, format_path, truth_path):
        print(" ", path)
    return 0
