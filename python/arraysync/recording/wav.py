"""WAV and RF64 files whose channels are I and Q, as SDR#, SDR++ and SDRangel write them."""

import re
import struct
from pathlib import Path

from ..errors import InputError, warn
from ..limits import MAX_ANTENNAS
from .dataset import Capture, Dataset, Interleaved
from .datatype import Datatype
from .storage import Storage

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DATATYPES = {
    (_PCM, 8): "cu8",
    (_PCM, 16): "ci16_le",
    (_PCM, 32): "ci32_le",
    (_FLOAT, 32): "cf32_le",
    (_FLOAT, 64): "cf64_le",
}
_MAX_CHUNKS, _CHUNK_BYTES_READ = 256, 64
_WRAP = 1 << 32
# As in SDRSharp_20250131_120000Z_433920000Hz_IQ.wav and SDR++'s baseband_433920000Hz_….wav.
_FREQUENCY_IN_NAME = re.compile(r"_(\d{1,12})(k?)Hz_")


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_wav(path: Path, storage: Storage) -> Dataset:
    chunks, first, stated = _chunks(storage)
    described = chunks.get(b"fmt ", b"")
    if len(described) < 16:
        raise InputError(f"{path} is a damaged WAV file: no format precedes its samples")
    codec, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", described)
    if codec == _EXTENSIBLE and len(described) >= 26:
        codec = int.from_bytes(described[24:26], "little")
    if channels % 2 or not 0 < channels <= 2 * MAX_ANTENNAS:
        raise InputError(
            f"{path} has {channels} channel(s), not pairs of I and Q; record the baseband, not "
            "the audio"
        )
    if (codec, bits) not in _DATATYPES:
        raise InputError(
            f"{path} has {bits}-bit samples of WAV format {codec}; save it as 8, 16 or 32-bit PCM, "
            "or as floats"
        )
    if stated == _WRAP - 1 and len(chunks.get(b"ds64", b"")) >= 16:
        stated = int.from_bytes(chunks[b"ds64"][8:16], "little")
    present = storage.size - first
    if stated in (0, _WRAP - 1):  # The recorder was killed before it could fill the size in.
        stated = present
    elif stated > present:
        warn(f"{path} lacks its last {stated - present} bytes; reading what there is")
    # Recorders go on past 4 GiB, and the size wraps round.
    size = min(stated + max(present - stated, 0) // _WRAP * _WRAP, present)
    datatype = Datatype.parse(_DATATYPES[codec, bits])
    dataset = Interleaved(storage, datatype, channels // 2, [(0, first)], present - size, True)
    dataset.kind, dataset.sample_rate = "WAV", float(rate) or None
    dataset.captures = [Capture(0, _frequency(path.name, chunks.get(b"auxi", b"")))]
    return dataset


def _chunks(storage: Storage) -> tuple[dict[bytes, bytes], int, int]:
    """The beginning of each chunk before the samples; their offset; and their stated size."""
    chunks, offset = dict[bytes, bytes](), 12
    for _ in range(_MAX_CHUNKS):
        head = storage.peek(offset, 8 + _CHUNK_BYTES_READ)
        if len(head) < 8:
            break
        name, size = struct.unpack_from("<4sI", head)
        if name == b"data":
            return chunks, offset + 8, size
        chunks[name] = head[8 : 8 + size]
        offset += 8 + size + size % 2
    raise InputError(f"{storage.name} is a truncated or damaged WAV file, with no samples")


def _frequency(name: str, auxi: bytes) -> float | None:
    """The name comes first, because the `auxi` chunk's frequency wraps round at 4.3 GHz."""
    if match := _FREQUENCY_IN_NAME.search(name):
        return float(match[1]) * (1000 if match[2] else 1)
    # Two dates of 16 bytes precede it. SDR Console writes XML under the same name.
    if len(auxi) >= 36 and auxi[0:1] != b"<" and auxi[:2] != b"\xff\xfe":
        return float(int.from_bytes(auxi[32:36], "little")) or None
    return None
