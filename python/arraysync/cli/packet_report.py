"""Prints and saves packets as they come. Their bytes reach the terminal only in hexadecimal."""

import argparse
import json
import math
from collections import Counter
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..blocks.link import Metadata
from ..blocks.tags import RX_TIME
from ..errors import InputError
from ..files import whole_file
from ..inspection.band import occupied_band
from ..links.base import Packet
from ..links.pcap import PcapWriter
from .annotate import Annotator
from .decoders.base import Decoder
from .source import Source, check_outputs

_BYTES_SHOWN = 8


def _output_paths(name: Path | None, users: int) -> list[Path]:
    if name is None:
        return []
    return [name] if users == 1 else [Path(f"{name}.{user}") for user in range(users)]


def check_packet_outputs(arguments: argparse.Namespace, users: int) -> None:
    if arguments.channel and not arguments.json:
        raise InputError("--channel adds to the JSON objects; add --json")
    check_outputs(arguments, arguments.pcap, *_output_paths(arguments.output, users))


def _json(packet: Packet, metadata: Metadata) -> str:
    """One line of strict JSON, with null for NaN."""
    entries = {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in metadata.items()
    }
    return json.dumps(entries | {"data": packet.data.hex()})


class _Table:
    def __init__(self, decoder: Decoder, source: Source) -> None:
        columns = [("start", "start", 9, "")]
        if decoder.users > 1:
            columns.append(("user", "user", 4, ""))
        columns += [(key, text, len(text), "") for key, text in decoder.headings.items()]
        columns.append(
            ("cfo_hz", "offset Hz", 10, "+.0f")
            if source.sample_rate
            else ("cfo", "offset", 8, "+.4f")
        )
        columns.append(("snr_db", "SNR dB", 6, ".1f"))
        if source.antennas > 1:
            columns.append(("doa", "degrees", 7, ".1f"))
        self._columns = columns
        self.heading = "  ".join([*(text.rjust(n) for _, text, n, _ in columns), "bytes", "data"])

    def row(self, packet: Packet, metadata: Metadata) -> str:
        cells = [_cell(metadata.get(key), style).rjust(n) for key, _, n, style in self._columns]
        data = packet.data[:_BYTES_SHOWN].hex() + "..." * (len(packet.data) > _BYTES_SHOWN)
        return "  ".join(
            [*cells, f"{len(packet.data):5}", data if packet.crc_ok else packet.reason]
        )


def _cell(value: Any, style: str) -> str:
    return "-" if value is None or value != value else format(value, style)


class PacketReport:
    """Its files appear when `files` is closed, and not after an exception."""

    def __init__(
        self,
        arguments: argparse.Namespace,
        decoder: Decoder,
        source: Source,
        files: ExitStack,
    ) -> None:
        self._decoder, self._source, self._channel = decoder, source, arguments.channel
        self._annotator = Annotator(arguments, source)
        self._files, self._overwrite = files, arguments.overwrite
        self._table = None if arguments.json else _Table(decoder, source)
        self._band = occupied_band(decoder.format) if decoder.format else (-0.5, 0.5)
        self.good = 0
        self._silent = dict.fromkeys(range(decoder.users))
        self.failed: Counter[str] = Counter()
        self._pcap: PcapWriter | None = None
        self._pcap_path = arguments.pcap
        self._paths = _output_paths(arguments.output, decoder.users)
        self._outputs = [decoder.output_type(cache(partial(self._open, p))) for p in self._paths]

    def _open(self, path: Path) -> BinaryIO:
        partial_path = self._files.enter_context(whole_file(path, self._overwrite))
        return self._files.enter_context(partial_path.open("wb"))

    def add(self, packets: list[Packet], metadata: list[Metadata]) -> None:
        for packet, entries in zip(packets, metadata, strict=True):
            entries["start"] = self._source.index(packet.start)
            if self._channel and packet.channel is not None:
                pairs = np.stack([packet.channel.real, packet.channel.imag], axis=-1)
                entries["channel"] = np.nan_to_num(pairs).tolist()
        lines = list(map(self._table.row if self._table else _json, packets, metadata))
        if self._table and not (self.good or self.failed):
            lines.insert(0, self._table.heading)
        print("\n".join(lines), flush=True)
        for packet, entries in zip(packets, metadata, strict=True):
            self._silent.pop(packet.user, None)
            if packet.crc_ok:
                self.good += 1
            else:
                self.failed[packet.reason] += 1
            if self._outputs:
                self._outputs[packet.user].add(packet)
            if self._pcap_path:
                self._capture(packet, entries)
            label = f"{len(packet.data)} bytes" if packet.crc_ok else packet.reason
            self._annotator.add(entries["start"], packet.length, label, entries, self._band)

    def _capture(self, packet: Packet, metadata: Metadata) -> None:
        if (record := self._decoder.pcap_record(packet, metadata)) is not None:
            if self._pcap is None:
                self._pcap = PcapWriter(self._open(self._pcap_path), self._decoder.pcap_link_type)
            rate = self._source.sample_rate
            since_start = packet.start / rate if rate else 0.0
            self._pcap.write(metadata.get(RX_TIME, (0, max(since_start, 0))), record)

    def finish(self) -> list[str]:
        """Complete the files, and say what went wrong."""
        self._annotator.save()
        missing = [output.finish() for output in self._outputs]
        return [f"{path} {text}" for path, text in zip(self._paths, missing, strict=True) if text]

    def summary(self, lost: Counter[str]) -> str:
        others = (self.failed + lost).most_common()
        parts = [f"{self.good} good packet(s)", *(f"{n}: {why}" for why, n in others)]
        if self.good and self._silent:
            parts.append(f"nothing from user(s) {', '.join(map(str, self._silent))}")
        return "; ".join(parts) + "."
