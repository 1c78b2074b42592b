"""Receive a link's packets from a recording or from a radio, in a GNU Radio flowgraph."""

import argparse
import sys
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from pathlib import Path

from ..blocks.chain import run_chain
from ..geometry import LinearArray
from .decoders.base import Decoder
from .packet_report import PacketReport, check_outputs
from .parser import add_overwrite
from .source import add_source_arguments, open_source

_LINKS = {
    "packet": "our own link, as 'arraysync send' makes it",
    "wifi": "IEEE 802.11a and g",
    "gr-ofdm": "packets from GNU Radio's OFDM Transmitter",
    "nr-pusch": "the 5G NR uplink's shared channel",
}


def _decoder_type(name: str) -> type[Decoder]:
    """`GrOfdmDecoder` in `decoders/gr_ofdm.py` for "gr-ofdm"."""
    module = import_module(f".decoders.{name.replace('-', '_')}", __package__)
    return getattr(module, f"{name.title().replace('-', '')}Decoder")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: arraysync decode wifi capture.sigmf-meta --pcap capture.pcap"
    links = parser.add_subparsers(metavar="LINK", required=True)
    for name, summary in _LINKS.items():
        links.add_parser(name, help=summary, build=partial(_add_link_arguments, name))


def _add_link_arguments(name: str, parser: argparse.ArgumentParser) -> None:
    decoder_type = _decoder_type(name)
    parser.description = f"{__doc__} {name}: {_LINKS[name]}."
    parser.epilog = f"Example: arraysync decode {name} {decoder_type.example}"
    parser.set_defaults(decoder_type=decoder_type)
    add_source_arguments(parser)
    group = parser.add_argument_group("link")
    decoder_type.add_arguments(group)
    group.add_argument(
        "--spacing",
        type=float,
        default=0.5,
        help="of the antennas, in wavelengths, for directions (default: 0.5)",
    )
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="one JSON object a packet, not a table")
    add("--pcap", type=Path, metavar="OUT", help="save the packets for Wireshark")
    add(
        "--output",
        type=Path,
        metavar="NAME",
        help="save the bytes as NAME, or for several users as NAME.0, NAME.1 and so on",
    )
    add_overwrite(parser)


def run(arguments: argparse.Namespace) -> int:
    decoder: Decoder = arguments.decoder_type(arguments)
    check_outputs(arguments, decoder.users)
    source = open_source(arguments)
    sample_rate = source.sample_rate or decoder.signal_rate
    block = decoder.block(LinearArray(source.antennas, arguments.spacing), sample_rate)
    with ExitStack() as files:
        report = PacketReport(arguments, decoder, source.antennas, sample_rate, files)
        block.on_packets(report.add)
        run_chain([*source.chain, block])
        problems = report.finish()
    print(report.summary(block.link.lost), file=sys.stderr)
    for problem in problems:
        print(f"arraysync: {problem}", file=sys.stderr)
    return 1 if problems else 0
