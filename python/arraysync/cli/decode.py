"""Receive a link's packets from a recording or from a radio, in a GNU Radio flowgraph."""

import argparse
import sys
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from pathlib import Path

from ..blocks.chain import RadioFailure
from .advice import advice
from .annotate import add_annotate
from .decode_job import DecodeJob
from .decoders.base import Decoder
from .device import add_timing_arguments
from .packet_report import PacketReport, check_packet_outputs
from .parser import add_overwrite
from .parts import add_job_arguments, wants_parts
from .source import add_source_arguments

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
    if decoder_type.takes_timing:
        add_timing_arguments(parser)
    group = parser.add_argument_group("link")
    decoder_type.add_arguments(group)
    add = group.add_mutually_exclusive_group().add_argument
    add("--spacing", type=float, help="of a line of antennas, in wavelengths (default: 0.5)")
    add("--array", metavar="FILE", help="the antennas' positions, for directions")
    group = parser.add_argument_group("output")
    add = group.add_argument
    add("--json", action="store_true", help="one JSON object per packet, not a table")
    add("--channel", action="store_true", help="add each packet's frequency response to --json")
    add("--pcap", type=Path, metavar="OUT", help="save the good packets for Wireshark")
    add(
        "--output",
        type=Path,
        metavar="NAME",
        help="save the bytes as NAME, or for several users as NAME.0, NAME.1 and so on",
    )
    add_annotate(group)
    add_job_arguments(parser)
    add_overwrite(parser)


def run(arguments: argparse.Namespace) -> int:
    job, in_parts = DecodeJob(arguments), wants_parts(arguments)
    check_packet_outputs(arguments, job.decoder.users)
    source, decoder = job.open(), job.decoder
    block, failure = job.block(source), None
    with ExitStack() as files:
        report = PacketReport(arguments, decoder, source, files)
        block.on_packets(report.add)
        try:
            if in_parts:
                block.link.lost = job.receive_in_parts(source, block.link, report.add)
            else:
                source.run(block)
        except RadioFailure as error:  # What came before it is still saved.
            failure = error
        problems = report.finish()
    print(report.summary(block.link.lost), file=sys.stderr)
    if not report.good:
        found = "passed its check" if report.failed or block.link.lost else "found"
        cure = decoder.advice(block.link, report.failed)
        cure = cure or advice(arguments, source, decoder.format)
        problems = [f"no packet {found}; {cure}"]
    for problem in problems:
        print(f"arraysync: {problem}", file=sys.stderr)
    if failure:
        raise failure
    return 1 if problems else 0
