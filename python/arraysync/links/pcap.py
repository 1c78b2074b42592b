"""Writes packets in the pcap format, which Wireshark reads."""

import math
import struct
from typing import BinaryIO

#: Link types. The first is reserved for private use, and is shown as plain bytes.
USER0, RADIOTAP = 147, 127
_NANOSECOND_MAGIC, _LONGEST_RECORD = 0xA1B23C4D, 262144
# Radiotap: the bits of the fields that we fill, and flags within them.
_FLAGS, _RATE, _CHANNEL, _SIGNAL_DB, _NOISE_DB = (1 << bit for bit in (1, 2, 3, 12, 13))
_HAS_FCS, _OFDM, _BAND_2GHZ, _BAND_5GHZ = 0x10, 0x40, 0x80, 0x100


class PcapWriter:
    def __init__(self, file: BinaryIO, link_type: int) -> None:
        self._file = file
        file.write(
            struct.pack("<IHHiIII", _NANOSECOND_MAGIC, 2, 4, 0, 0, _LONGEST_RECORD, link_type)
        )

    def write(self, time: tuple[int, float], record: bytes) -> None:
        """`time` is in whole seconds and a fraction."""
        seconds, nanoseconds = divmod(time[0] * 10**9 + round(time[1] * 1e9), 10**9)
        kept = record[:_LONGEST_RECORD]
        heading = struct.pack("<IIII", seconds % (1 << 32), nanoseconds, len(kept), len(record))
        self._file.write(heading + kept)


def radiotap(mbps: float, snr_db: float, frequency: float | None) -> bytes:
    """The radiotap header of an OFDM frame that ends in its checksum.

    We know no absolute level, so signal and noise are in dB above the noise.
    """
    present, fields = _FLAGS | _RATE, struct.pack("<BB", _HAS_FCS, round(2 * mbps))
    if isinstance(frequency, float | int) and 1e6 <= frequency < 65535e6:
        band = _BAND_2GHZ if frequency < 3e9 else _BAND_5GHZ
        present |= _CHANNEL
        fields += struct.pack("<HH", round(frequency / 1e6), _OFDM | band)
    if math.isfinite(snr_db):
        present |= _SIGNAL_DB | _NOISE_DB
        fields += struct.pack("<BB", min(max(round(snr_db), 0), 255), 0)
    return struct.pack("<BBHI", 0, 0, 8 + len(fields), present) + fields
