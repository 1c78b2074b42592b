"""Write an emulated NR uplink: NAME.sigmf-meta and -data, NAME.cell.json and NAME.truth.json."""

import argparse
import json

from ..errors import check_integer
from ..files import check_writable, whole_file
from ..recording.writer import SigmfWriter
from ..scenarios.nr_pusch import EmulatedUplink, NrPuschScenario
from .emulated_file import add_file_arguments, write_pieces
from .link import add_link_arguments, chosen_front_end
from .options import add_fields, given_fields

_TRUTH_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = f"{__doc__} A frame is a slot."
    parser.epilog = "Example: arraysync emulate nr-pusch uplink --offset 0.3 --snr-db 6"
    parser.set_defaults(run=run)
    add_file_arguments(parser)
    parser.add_argument(
        "--sample-rate",
        type=float,
        metavar="HZ",
        help="a multiple of 128 spacings (default: the carrier's usual one)",
    )
    add_fields(parser, NrPuschScenario())
    add_link_arguments(parser, NrPuschScenario())


def run(arguments: argparse.Namespace) -> int:
    seed, overwrite = check_integer("--seed", arguments.seed, 0, 2**63), arguments.overwrite
    link = EmulatedUplink(
        NrPuschScenario(**given_fields(arguments)),
        arguments.frames,
        seed,
        arguments.sample_rate,
        arguments.gap,
        chosen_front_end(arguments),
        hold=True,
    )
    cell, rate = link.transmitter.cell, link.transmitter.sample_rate
    writer = SigmfWriter(
        arguments.name,
        link.antennas,
        sample_rate=rate,
        frequency=cell.frequency_hz,
        datatype=arguments.datatype,
        description=f"Emulated nr-pusch link, seed {seed}",
        overwrite=overwrite,
    )
    cell_path = check_writable(writer.meta_path.with_suffix(".cell.json"), overwrite)
    truth_path = check_writable(writer.meta_path.with_suffix(".truth.json"), overwrite)
    samples = arguments.frames * link.transmitter.layout.frame_len
    with whole_file(truth_path, overwrite) as partial, writer:
        write_pieces(writer, link.pieces(), samples, arguments.datatype)
        partial.write_text(json.dumps({"version": _TRUTH_VERSION, "blocks": link.truth}, indent=1))
        cell.save(cell_path, overwrite=overwrite)
    print(f"Wrote {arguments.frames} slot(s) on {link.antennas} antenna(s):")
    for path in (writer.meta_path, writer.data_path, cell_path, truth_path):
        print(" ", path)
    return 0
