"""`arraysync decode gr-ofdm`."""

import argparse
from collections import Counter
from typing import Any, ClassVar

import numpy as np

from ...blocks.gr_ofdm import gr_ofdm_receiver
from ...blocks.link import LinkBlock
from ...errors import InputError, check_keys
from ...files import read_json
from ...links.base import BAD_CHECKSUM, Link
from ...links.gr_ofdm import MAX_CFO, GrOfdmLink
from ...links.header import BAD_HEADER
from .base import Decoder, add_max_cfo

_BITS = {"bpsk": 1, "qpsk": 2, "8psk": 3, "psk8": 3}
_LISTS = ("occupied_carriers", "pilot_carriers", "pilot_symbols", "sync_word1", "sync_word2")


def _complex_row(name: str, row: Any) -> Any:
    """A list of real numbers, or of pairs [re, im]."""
    try:
        values = np.array(row, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold real numbers, or pairs [re, im]") from None
    return values[:, 0] + 1j * values[:, 1] if values.shape[1:] == (2,) else values


def _read_carriers(path: str) -> dict[str, Any]:
    lists = {key: value for key, value in read_json(path).items() if value is not None}
    check_keys(path, lists, (), _LISTS)
    for name in lists.keys() & {"sync_word1", "sync_word2"}:
        lists[name] = _complex_row(name, lists[name])
    if isinstance(rows := lists.get("pilot_symbols"), list):
        lists["pilot_symbols"] = [_complex_row("pilot_symbols", row) for row in rows]
    return lists


class GrOfdmDecoder(Decoder):
    example = "capture.cf32 --antennas 4 --modulation qpsk --output received.bin"
    headings: ClassVar = {"packet_num": "number"}

    @staticmethod
    def add_arguments(group: Any) -> None:
        add = group.add_argument
        add("--modulation", choices=_BITS, default="bpsk", help="of the payload (default: bpsk)")
        add("--header-modulation", choices=_BITS, default="bpsk", help="(default: bpsk)")
        add("--fft-len", type=int, default=64, metavar="N", help="(default: 64)")
        add("--cp-len", type=int, default=16, metavar="N", help="(default: 16)")
        add("--scramble-bits", action="store_true", help="as set at the transmitter")
        add("--carriers", metavar="FILE", help=f"JSON with any of ofdm_tx's {', '.join(_LISTS)}")
        add_max_cfo(group, MAX_CFO)

    def __init__(self, arguments: argparse.Namespace) -> None:
        super().__init__(arguments)
        names = ("fft_len", "cp_len", "scramble_bits", "max_cfo")
        self._options = {name: getattr(arguments, name) for name in names}
        self._options["bps_header"] = _BITS[arguments.header_modulation]
        self._options["bps_payload"] = _BITS[arguments.modulation]
        if arguments.carriers is not None:
            self._options |= _read_carriers(arguments.carriers)
        link = GrOfdmLink(**self._options)
        self.format = link.header_format
        self.reach = link.longest_packet // self.format.fft_len + 1

    def block(self, array: Any, sample_rate: float | None) -> LinkBlock:
        return gr_ofdm_receiver(array, sample_rate=sample_rate, stream=False, **self._options)

    def advice(self, link: Link, failed: Counter[str]) -> str:
        if failed[BAD_CHECKSUM] > link.lost[BAD_HEADER]:
            return "the headers pass, so give the payload's --modulation, such as qpsk"
        if link.lost[BAD_HEADER]:
            return "give the sender's --header-modulation, --scramble-bits and --carriers"
        return ""
