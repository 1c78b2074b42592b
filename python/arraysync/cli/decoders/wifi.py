"""`arraysync decode wifi`."""

from collections import Counter
from typing import Any, ClassVar

from ...blocks.link import LinkBlock, Metadata
from ...blocks.tags import RX_FREQ
from ...blocks.wifi import wifi_receiver
from ...links import pcap, wifi
from ...links.base import Link, Packet
from ...links.crc import add_crc32
from .base import Decoder, add_max_cfo


class WifiDecoder(Decoder):
    example = "capture.dat --datatype ci16_le --sample-rate 25e6 --pcap capture.pcap"
    headings: ClassVar = {"rate_mbps": "Mb/s"}
    pcap_link_type = pcap.RADIOTAP
    signal_rate = wifi.SAMPLE_RATE

    @staticmethod
    def add_arguments(group: Any) -> None:
        add_max_cfo(group, wifi.MAX_CFO)

    def block(self, array: Any, sample_rate: float | None) -> LinkBlock:
        rate = sample_rate or wifi.SAMPLE_RATE
        block = wifi_receiver(
            array, max_cfo=self.arguments.max_cfo, sample_rate=rate, signal_rate=rate
        )
        self.format = block.link.header_format
        return block

    def pcap_record(self, packet: Packet, metadata: Metadata) -> bytes | None:
        if not packet.crc_ok:
            return None
        frequency = metadata.get(RX_FREQ, self.frequency)
        return pcap.radiotap(packet.fields["rate_mbps"], packet.snr_db, frequency) + add_crc32(
            packet.data
        )

    def advice(self, link: Link, failed: Counter[str]) -> str:
        if any(reason.endswith(wifi.NOT_DECODED) for reason in failed):
            return "only 802.11a and g are decoded"
        return ""
