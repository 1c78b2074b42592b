"""`arraysync decode packet`."""

import argparse
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from typing import Any, BinaryIO, ClassVar

from ...blocks.link import LinkBlock
from ...blocks.packet import packet_receiver
from ...blocks.radio.device import crystal_cfo
from ...links.base import Link, Packet
from ...links.packet import packet_format
from ...links.packet.assembly import FileAssembly
from ...links.packet.receiver import RECEIVERS
from ...waveform.format import FrameFormat
from ...waveform.presets import PRESETS
from ..source import format_beside
from .base import Decoder, Output


class _File(Output):
    """Written only if it is whole. A user who was never heard is taken to have sent none."""

    def __init__(self, open_file: Callable[[], BinaryIO]) -> None:
        super().__init__(open_file)
        self._assembly, self._heard = FileAssembly(), False

    def add(self, packet: Packet) -> None:
        self._heard = True
        if packet.crc_ok:
            self._assembly.add(packet)

    def finish(self) -> str:
        with closing(self._assembly) as assembly:
            if not self._heard:
                return ""
            if problem := assembly.problem():
                return f"was not written; {problem}"
            assembly.write(self._open_file())
            return ""


class PacketDecoder(Decoder):
    example = "sent.sigmf-meta --format sent.format.json --output copy.jpg"
    headings: ClassVar = {"sequence": "sequence", "rate": "rate"}
    output_type = _File
    takes_timing = True
    format: FrameFormat

    @staticmethod
    def add_arguments(group: Any) -> None:
        add = group.add_argument
        add("--format", metavar="FILE|PRESET", help="the sender's (default: NAME.format.json)")
        add("--users", type=int, metavar="N", help="of a preset (default: the preset's own)")
        add("--receiver", choices=RECEIVERS, default="uplink", help="(default: uplink)")
        text = "offset range to search (default: 0.5, or with --device that of crystals)"
        add("--max-cfo", type=float, metavar="SPACINGS", help=text)

    def __init__(self, arguments: argparse.Namespace) -> None:
        super().__init__(arguments)
        self.format = packet_format(arguments.format or format_beside(arguments), arguments.users)
        self.users = len(self.format.users)

    def block(self, array: Any, sample_rate: float | None) -> LinkBlock:
        receiver, max_cfo = self.arguments.receiver, self.arguments.max_cfo
        if max_cfo is None:
            max_cfo = 0.5
            # A beacon's users take its carrier.
            free = self.arguments.device and self.arguments.timing != "beacon"
            if free and self.frequency and sample_rate:
                max_cfo = crystal_cfo(self.format.fft_len, self.frequency, sample_rate)
        return packet_receiver(
            self.format, array, receiver, max_cfo=max_cfo, sample_rate=sample_rate
        )

    def advice(self, link: Link, failed: Counter[str]) -> str:
        if failed and self.arguments.format in PRESETS:
            return "give the sender's --users, or the NAME.format.json that 'arraysync send' wrote"
        return ""
