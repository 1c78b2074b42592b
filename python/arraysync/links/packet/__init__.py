"""Our own link: checked packets over any frame format with training. See docs/packets.md."""

from .code import packet_format
from .receiver import PacketLink
from .transmitter import PacketTransmitter

__all__ = ["PacketLink", "PacketTransmitter", "packet_format"]
