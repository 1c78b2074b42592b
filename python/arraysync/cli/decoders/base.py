"""What `arraysync decode` needs to know of a link."""

import argparse
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from typing import Any, BinaryIO, ClassVar

from ...blocks.link import LinkBlock, Metadata
from ...links import pcap
from ...links.base import Link, Packet
from ...waveform.format import FrameFormat
from ..source import SignalRate


def add_max_cfo(group: Any, default: float) -> None:
    text = f"offset range to search (default: {default})"
    group.add_argument("--max-cfo", type=float, default=default, metavar="SPACINGS", help=text)


class Output:
    """Saves one user's bytes for --output: here, those of its good packets in a row."""

    def __init__(self, open_file: Callable[[], BinaryIO]) -> None:
        """`open_file` gives the user's file. One that is never opened is not made."""
        self._open_file = open_file

    def add(self, packet: Packet) -> None:
        if packet.crc_ok:
            self._open_file().write(packet.data)

    def finish(self) -> str:
        """What is missing from the file, if anything is."""
        return ""


class Decoder(ABC):
    """Its constructor reads and checks the link's flags, before the source is opened."""

    example: ClassVar[str]  #: the arguments after the link's name, for --help
    #: The table's heading for each of the packets' `fields` that it shows.
    headings: ClassVar[dict[str, str]] = {}
    output_type: ClassVar[type[Output]] = Output
    pcap_link_type: ClassVar[int] = pcap.USER0
    #: Whether a base station can time this link's users by `format`.
    takes_timing: ClassVar[bool] = False

    #: In FFT lengths: a packet is settled so long after its start, which --jobs must overlap.
    reach = 2048

    users = 1
    #: The waveform's own sample rate, where the link knows it.
    signal_rate: SignalRate = None
    #: A format that the start of every packet fits, from which advice and annotations are drawn.
    format: FrameFormat | None = None
    #: The source's centre frequency, where it is known. It is set before `block` is called.
    frequency: float | None = None

    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments = arguments

    @staticmethod  # noqa: B027
    def add_arguments(group: Any) -> None:
        """Add the link's own flags to an argparse group."""

    @abstractmethod
    def block(self, array: Any, sample_rate: float | None) -> LinkBlock:
        """The link's receiver, for a `LinearArray` or an `Array`."""

    def advice(self, link: Link, failed: Counter[str]) -> str:
        """What to check when no packet was good, if the link knows better than `inspect`.

        `failed` counts the other packets by reason.
        """
        return ""

    def pcap_record(self, packet: Packet, metadata: Metadata) -> bytes | None:
        """What --pcap saves of a packet, if anything."""
        return packet.data if packet.crc_ok else None
