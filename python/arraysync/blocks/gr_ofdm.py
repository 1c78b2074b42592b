"""The block that receives GNU Radio's own OFDM packets on an array."""

from typing import Any

import numpy as np
from gnuradio import blocks

from ..geometry import Array
from ..links.base import Packet
from ..links.gr_ofdm import GrOfdmLink
from .link import LinkBlock, LinkCore
from .tags import Tag


class gr_ofdm_receiver(LinkBlock):
    """Stands in for `digital.ofdm_rx`, and takes its keyword arguments.

    Good packets leave as a tagged stream of bytes, which may stay unconnected, and as PDUs.
    Without `stream` there are only the PDUs. The other options are those of `links.GrOfdmLink`.
    """

    def __init__(
        self,
        array: Array | int = 1,
        *,
        packet_length_tag_key: str = "packet_length",
        packet_num_tag_key: str = "packet_num",
        frame_length_tag_key: str = "",  # These two concern only the inside of `ofdm_rx`.
        debug_log: bool = False,
        stream: bool = True,
        **options: Any,
    ) -> None:
        link = GrOfdmLink(array, **options)
        core = _StreamCore(link, packet_length_tag_key, packet_num_tag_key) if stream else None
        super().__init__(link, core)
        if core:
            self.connect(core, blocks.null_sink(1))


class _StreamCore(LinkCore):
    def __init__(self, link: GrOfdmLink, length_tag: str, number_tag: str) -> None:
        super().__init__(link, [np.uint8])
        self._length_tag, self._number_tag = length_tag, number_tag

    def _deliver(self, packets: list[Packet]) -> None:
        super()._deliver(packets)
        good, tags, position = [packet for packet in packets if packet.crc_ok], [], 0
        for packet in good:
            tags.append(Tag(position, self._length_tag, len(packet.data)))
            tags.append(Tag(position, self._number_tag, packet.fields["packet_num"]))
            position += len(packet.data)
        self._emit(0, np.frombuffer(b"".join(packet.data for packet in good), np.uint8), tags)
