"""The block that runs any link: snapshots in, PDUs out."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt

from ..links.base import Link, Packet
from .base import snapshots
from .radio_state import RadioHistory
from .shell import FlushingBlock, Shell
from .tags import RX_RATE, RX_TIME, Tag, dicts_to_pmts, symbol

#: A packet's metadata, as plain Python values.
Metadata = dict[str, Any]

_GOOD, _FAILED = "pdus", "failed"
# A link's call costs as much as dozens of packets, so after a small one samples are left to gather.
_INPUT_BYTES, _SMALL_CALL_BYTES, _GATHERING_SECONDS = 32 << 20, 4 << 20, 2e-3


class LinkBlock(Shell):
    """Packets that pass their check leave `pdus`, and the others `failed`."""

    _core: "LinkCore"

    def __init__(self, link: Link, core: "LinkCore | None" = None) -> None:
        """`core` is a subclass's own, for `link`."""
        super().__init__(core or LinkCore(link))
        self.link = link
        for port in self._core.ports:
            self.message_port_register_hier_out(port)
            self.msg_connect(self._core, port, self, port)

    def on_packets(self, call: Callable[[list[Packet], list[Metadata]], None]) -> None:
        """Have `call` take each batch of packets, good or not, on the block's thread."""
        self._core.on_packets = call


class LinkCore(FlushingBlock):
    ports: tuple[str, ...] = (_GOOD, _FAILED)

    def __init__(self, link: Link, outputs: Sequence[Any] = ()) -> None:
        super().__init__(
            type(link).__name__, [snapshots(link.antennas)], outputs, input_bytes=_INPUT_BYTES
        )
        self.link = link
        self.on_packets: Callable[[list[Packet], list[Metadata]], None] | None = None
        self._radio = RadioHistory(link.sample_rate)
        for port in self.ports:
            self.message_port_register_out(symbol(port))

    def _restarted(self) -> None:
        self.link.reset()
        self._radio.restart()

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        if self._ended(0):
            self._deliver(self.link.finish())
            return False
        super()._step(inputs)
        if 0 < inputs[0].nbytes < _SMALL_CALL_BYTES:
            time.sleep(_GATHERING_SECONDS)
        return True

    def _receive(self, items: np.ndarray, tags: list[Tag]) -> None:
        self._radio.follow(items, tags, self._feed, self.link.interrupt)
        self._radio.forget_before(self.link.oldest)

    def _feed(self, items: np.ndarray) -> None:
        self._deliver(self.link.feed(items))

    def _radio_tags(self, start: int, length: int) -> Metadata:
        """The radio's state in the midst of what begins at `start`, with the time of `start`."""
        radio = self._radio.at(start + length // 2)
        time = radio.time_at(start)
        return radio.repeated if time is None else radio.repeated | {RX_TIME: time}

    def _describe(self, packet: Packet) -> Metadata:
        radio = self._radio_tags(packet.start, packet.length)
        rate = radio.get(RX_RATE) or self.link.sample_rate or math.nan
        return {
            "start": packet.start,
            "user": packet.user,
            "crc_ok": packet.crc_ok,
            "reason": packet.reason,
            "cfo": packet.cfo,
            "cfo_hz": packet.cfo * rate / self.link.fft_len,
            "snr_db": packet.snr_db,
            "doa": packet.doa,
            **packet.fields,
            **radio,
        }

    def _subscribed(self, port: str) -> bool:
        return not pmt.is_null(self.message_subscribers(symbol(port)))

    def _deliver(self, packets: list[Packet]) -> None:
        if not packets:
            return
        metadata = list(map(self._describe, packets))
        for port, wanted in ((_GOOD, True), (_FAILED, False)):
            if self._subscribed(port):
                chosen = [n for n, packet in enumerate(packets) if packet.crc_ok == wanted]
                entries = dicts_to_pmts([metadata[n] for n in chosen])
                for n, entry in zip(chosen, entries, strict=True):
                    self.gateway.message_port_pub(symbol(port), _pdu(packets[n], entry))
        if self.on_packets:
            self.on_packets(packets, metadata)


def _pdu(packet: Packet, metadata: Any) -> Any:
    if packet.channel is not None:
        response = packet.channel.ravel().tolist()
        metadata = pmt.acons(
            symbol("channel"), pmt.init_c32vector(len(response), response), metadata
        )
    return pmt.cons(metadata, pmt.init_u8vector(len(packet.data), list(packet.data)))
