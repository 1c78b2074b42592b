"""KrakenSDR's .iqf files: blocks of a 1024-byte header and then each antenna's samples in turn."""

import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError, warn
from .dataset import Capture, Dataset, OneAfterAnother
from .datatype import Datatype
from .storage import Storage

_SYNC_WORD = (0x2BF7B95A).to_bytes(4, "little")
_HEADER_BYTES = 1024
# IQHeader of the HeIMDALL firmware, with a 64-bit machine's padding: frame type, channels, centre
# frequency, sample rate, samples, block number and bit depth.
_FIELDS = struct.Struct("<4xI20xI8xQ8xQI16xI12xI")
_DATA, _CALIBRATION = 0, 3
_MAX_CHANNELS = 32
MAX_BLOCKS = 1 << 16
# The firmware's own recorder writes the unused end of its buffer too.
_SLACK_BYTES = 1 << 18
_DATATYPE = Datatype.parse("cf32_le")


class _Header(NamedTuple):
    frame_type: int
    channels: int
    frequency: int
    rate: int
    samples: int
    number: int
    bits: int


class _Block(Dataset):
    def __init__(self, storage: Storage, first: int, header: _Header) -> None:
        self.name, self.antennas, self.samples = storage.name, header.channels, header.samples
        self.header, self._storage, self._first = header, storage, first

    def read(self, start: int, count: int) -> np.ndarray:
        size = _DATATYPE.size
        offsets = (self._first + (m * self.samples + start) * size for m in range(self.antennas))
        rows = [_DATATYPE.decode(self._storage.read(at, count * size)) for at in offsets]
        return np.stack(rows, axis=1)


def is_kraken(head: bytes) -> bool:
    return head.startswith(_SYNC_WORD)


def open_kraken(files: Sequence[Storage]) -> Dataset:
    """Each file is a stretch of time, not an antenna. They are put in the radio's own order."""
    name = files[0].name if len(files) == 1 else f"the recording of {len(files)} files"
    by_file = sorted(
        filter(None, (list(_blocks(f)) for f in files)), key=lambda b: b[0].header.number
    )
    every = [block for blocks in by_file for block in blocks]
    # Blocks of the noise source interrupt a recording, unless they are what was recorded.
    blocks = [block for block in every if block.header.frame_type == _DATA] or every
    if not blocks:
        raise InputError(f"{name} is truncated, or holds no block of samples; record it again")
    captures, start, last = [], 0, None
    for block in blocks:
        header, first = block.header, blocks[0].header
        if (header.channels, header.rate) != (first.channels, first.rate):
            raise InputError(
                f"the channels or the sample rate change in {block.name}; give the files of one "
                "recording"
            )
        if last is None or (header.number, header.frequency) != (last.number + 1, last.frequency):
            captures.append(Capture(start, float(header.frequency) or None))
        start, last = start + block.samples, header
    dataset = OneAfterAnother(name, blocks)
    dataset.kind, dataset.datatype = "KrakenSDR", _DATATYPE
    dataset.sample_rate, dataset.captures = float(blocks[0].header.rate) or None, captures
    return dataset


def _blocks(storage: Storage) -> Iterator[_Block]:
    offset = 0
    for _ in range(MAX_BLOCKS):
        if offset >= storage.size:
            return
        head, first = storage.peek(offset, _FIELDS.size), offset + _HEADER_BYTES
        if not any(head):
            offset += _SLACK_BYTES
            continue
        if not is_kraken(head) or first > storage.size:
            warn(f"{storage.name} is cut or damaged at byte {offset}; reading up to there")
            return
        header = _Header(*_FIELDS.unpack(head))
        if not 0 < header.channels <= _MAX_CHANNELS or header.bits not in (0, 32):
            raise InputError(
                f"{storage.name} has {header.channels} channels of {header.bits} bits; a KrakenSDR "
                f"file has 1 to {_MAX_CHANNELS}, of 32-bit floats"
            )
        snapshot_bytes = header.channels * _DATATYPE.size
        if not (header.samples or offset or header.frame_type):  # A lone block may not say.
            header = header._replace(samples=(storage.size - first) // snapshot_bytes)
        offset = first + header.samples * snapshot_bytes
        if offset > storage.size:
            warn(f"{storage.name} ends inside a block, which is left out")
        elif header.samples and header.frame_type in (_DATA, _CALIBRATION):
            yield _Block(storage, first, header)
    raise InputError(f"{storage.name} has over {MAX_BLOCKS} blocks; split it")
