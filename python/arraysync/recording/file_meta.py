"""What GNU Radio's File Meta Sink writes: a header before each segment, or all in FILE.hdr."""

import io
import math
import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ..errors import InputError, check_integer, check_number, warn
from ..limits import MAX_ANTENNAS
from .dataset import Capture, Dataset, Interleaved
from .datatype import Datatype
from .storage import Storage
from .timestamps import MAX_SECONDS, Time, later, seconds_between

_HEADER_BYTES = 149
MAX_HEADER_BYTES, MAX_SEGMENTS = 1 << 20, 1 << 20
# By gr_file_types: byte, short, int, float and double.
_DATATYPES = {0: "ci8", 1: "ci16_le", 2: "ci32_le", 5: "cf32_le", 6: "cf64_le"}

# The tags of serialised PMTs. Numbers are big-endian.
_CONSTANTS = {0: True, 1: False, 6: None}
_NUMBERS = {3: ">i", 4: ">d", 5: ">dd", 11: ">Q", 13: ">q"}
_SYMBOL, _PAIRS, _SEQUENCES, _UNIFORM = 2, (7, 9), (8, 12), 10
_UNIFORM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


class _Segment(NamedTuple):
    header_bytes: int
    data_bytes: int
    item: tuple[Any, Any, Any]  #: type, whether complex, and bytes
    rate: float
    time: Time
    frequency: float | None


def is_file_meta(head: bytes) -> bool:
    return head[1:3] == b"\x07\x02" and b"\x02\x00\x04strt" in head[:_HEADER_BYTES]


def open_file_meta(data: Storage, detached: Storage | None, datatype: Datatype | None) -> Dataset:
    """`datatype` describes samples that the header calls real, as for a vector of two shorts."""
    segments = list(_segments(data, detached))
    kind, is_complex, item_bytes = segments[0].item
    if not (is_complex or datatype) or kind not in _DATATYPES:
        raise InputError(
            f"{data.name} holds real-valued or 64-bit integer items; record complex samples, or "
            "give the datatype if these are pairs of I and Q"
        )
    datatype = Datatype.parse(_DATATYPES[kind]) if is_complex or not datatype else datatype
    antennas = check_integer(
        f"the samples in an item of {data.name}", item_bytes / datatype.size, 1, MAX_ANTENNAS
    )
    # A header is rewritten for each tag, so only the last at any sample counts.
    kept = [segment for segment in segments[:-1] if segment.data_bytes] + segments[-1:]
    headers, start = [], 0
    for segment in segments:
        headers.append((start, 0 if detached else segment.header_bytes))
        start += segment.data_bytes // item_bytes
    dataset = Interleaved(data, datatype, antennas, headers, may_be_cut=True)
    dataset.kind, dataset.sample_rate = "File Meta Sink", kept[0].rate or None
    captures = list(_captures(data.name, kept, item_bytes))
    dataset.captures = [capture for capture in captures if capture.start < dataset.samples]
    return dataset


def _captures(name: str, segments: Sequence[_Segment], item_bytes: int) -> Iterator[Capture]:
    """The sink begins a segment at any tag, with the time unchanged, and when one is full."""
    first = last = segments[0]
    yield Capture(0, first.frequency, first.time)
    start = 0
    for segment in segments[1:]:
        length = last.data_bytes // item_bytes
        start += length
        if segment.item != first.item or not math.isclose(segment.rate, first.rate, rel_tol=1e-6):
            raise InputError(
                f"the sample rate or type changes at sample {start} of {name}; make a recording "
                "for each"
            )
        elapsed = seconds_between(last.time, segment.time) * first.rate
        jumped = segment.time != last.time and abs(elapsed - length) > 0.5
        if jumped or segment.frequency != last.frequency:
            yield Capture(start, segment.frequency, segment.time if jumped else None)
        last = segment


def _segments(data: Storage, detached: Storage | None) -> Iterator[_Segment]:
    """The last may state no length, if the flowgraph was killed. It then runs to the end."""
    headers, offset = detached or data, 0
    for _ in range(MAX_SEGMENTS):
        segment = _header(headers, offset)
        yield segment
        offset += segment.header_bytes + (0 if detached else segment.data_bytes)
        if offset > headers.size:
            warn(f"{data.name} lacks its last {offset - headers.size} bytes; reading what there is")
        if offset >= headers.size:
            return
        if not segment.data_bytes and not is_file_meta(headers.peek(offset, _HEADER_BYTES)):
            return
    raise InputError(f"{headers.name} has over {MAX_SEGMENTS} segments; record with fewer tags")


def _header(storage: Storage, offset: int) -> _Segment:
    try:
        fields = _dictionary(storage.peek(offset, _HEADER_BYTES))
        size = check_integer("", fields["strt"], _HEADER_BYTES, MAX_HEADER_BYTES)
        extras = _dictionary(storage.peek(offset + _HEADER_BYTES, size - _HEADER_BYTES) or b"\x06")
        seconds, fraction = fields["rx_time"]
        frequency = extras.get("rx_freq")
        item_bytes = check_integer("", fields["size"], 1, 1 << 30)
        return _Segment(
            size,
            check_integer("", fields["bytes"], 0, 1 << 62),
            (check_integer("", fields["type"], 0, 6), fields["cplx"], item_bytes),
            check_number("", fields["rx_rate"], 0, 1e12),
            later(
                (check_integer("", seconds, 0, MAX_SECONDS), 0.0),
                check_number("", fraction, 0, 1e9),
            ),
            None if frequency is None else check_number("", frequency),
        )
    except (struct.error, LookupError, TypeError, ValueError, RecursionError):
        raise InputError(
            f"{storage.name} has a truncated or damaged File Meta Sink header at byte {offset}; "
            "copy it again"
        ) from None


def _dictionary(raw: bytes) -> dict[Any, Any]:
    """A PMT dictionary is a linked list of pairs."""
    entries, rest = {}, _value(io.BytesIO(raw))
    while rest is not None:
        (key, value), rest = rest
        entries[key] = value
    return entries


def _value(stream: io.BytesIO) -> Any:
    """The next PMT. GNU Radio's own parser allocates whatever a damaged length asks for."""

    def take(layout: str) -> Any:
        return struct.unpack(layout, stream.read(struct.calcsize(layout)))[0]

    tag = take("B")
    if tag in _NUMBERS:
        return take(_NUMBERS[tag])
    if tag == _SYMBOL:
        return stream.read(take(">H")).decode(errors="replace")
    if tag in _PAIRS:
        return _value(stream), _value(stream)
    if tag in _SEQUENCES:
        return tuple(_value(stream) for _ in range(take(">I")))
    if tag == _UNIFORM:
        size = _UNIFORM_BYTES[take("B") & 0x7F] * take(">I")
        return stream.read(take("B") + size)
    return _CONSTANTS[tag]
