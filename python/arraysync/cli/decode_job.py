"""The flowgraph of `decode`, for a whole source or a part of a recording."""

import argparse
import math
from collections import Counter
from collections.abc import Callable

from ..blocks.link import LinkBlock, Metadata
from ..errors import InputError
from ..geometry import Array, LinearArray
from ..links.base import Link, Packet
from ..recording.reader import Recording
from .decoders.base import Decoder
from .parts import Job, Received, Share, receive_in_parts
from .source import Source, open_source

# A packet may go on through several frames.
_REACH_FRAMES = 32


class DecodeJob(Job):
    def __init__(self, arguments: argparse.Namespace) -> None:
        super().__init__(arguments)
        self.decoder: Decoder = arguments.decoder_type(arguments)
        self._stated = None if arguments.array is None else Array.load(arguments.array)

    def _array(self, antennas: int, recorded: Array | None) -> Array:
        if self.arguments.spacing is not None:
            return LinearArray(antennas, self.arguments.spacing)
        array = self._stated or recorded
        if array and array.antennas != antennas:
            raise InputError(
                f"the array has {array.antennas} antennas but the source {antennas}; "
                "list one position for each channel"
            )
        return array or LinearArray(antennas)

    def open(self, recording: Recording | None = None) -> Source:
        rate, fmt = self.decoder.signal_rate, self.decoder.format
        return open_source(self.arguments, rate, fmt, self._array, recording)

    def block(self, source: Source) -> LinkBlock:
        self.decoder.frequency = source.frequency
        return self.decoder.block(self._array(source.antennas, source.array), source.sample_rate)

    def receive(self, source: Source) -> Received:
        block, packets, metadata = self.block(source), list[Packet](), list[Metadata]()

        def keep(more: list[Packet], entries: list[Metadata]) -> None:
            packets.extend(more)
            metadata.extend(entries)

        block.on_packets(keep)
        source.run(block)
        return Received([packet.start for packet in packets], block.link.lost, (packets, metadata))

    def receive_in_parts(
        self, source: Source, link: Link, report: Callable[[list[Packet], list[Metadata]], None]
    ) -> Counter[str]:
        """Gives what `link.lost` would hold after the whole."""

        def deliver(share: Share) -> None:
            packets, metadata = (column[share.rows] for column in share.content)
            for packet in packets:
                packet.start += share.first
            if packets:
                report(packets, metadata)

        frame_len = self.decoder.format.frame_len if self.decoder.format else 1
        reach = max(math.ceil(self.decoder.reach * link.fft_len), _REACH_FRAMES * frame_len)
        return receive_in_parts(self, source, getattr(link, "detector", None), reach, deliver)
