"""Writes packets in the pcap format, which Wireshark reads."""

import struct
from typing import BinaryIO

#: Link types. The first is reserved for private use, and is shown as plain bytes.
USER0, RADIOTAP = 147, 127
_NANOSECOND_MAGIC, _LONGEST_RECORD = 0xA1B23C4D, 262144


class PcapWriter:
    def __init__(self, file: BinaryIO, link_type: int) -> None:
        self._file = file
        file.write(struct.pack("<IHHiIII", _NANOSECOND_MAGIC, 2, 4, 0, 0, _LONGEST_RECORD, link_type))

    def write(self, time: tuple[int, float], record: bytes) -> None:
        """`time` is in whole seconds and a fraction."""
        seconds, nanoseconds = divmod(time[0] * 10**9 + round(time[1] * 1e9), 10**9)
        kept = record[:_LONGEST_RECORD]
        heading = struct.pack("<IIII", seconds % (1 << 32), nanoseconds, len(kept), len(record))
        self._file.write(heading + kept)
