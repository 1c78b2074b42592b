"""How one user's share of a frame carries a piece of a packet.

header, length, data, zeros, CRC-32 -> convolutional code -> interleaver -> scrambler
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...waveform.format import FormatLike, FrameFormat, as_format, format_for_users
from ...waveform.presets import fixed_bytes
from .. import convolutional
from ..convolutional import RATES, TAIL_BITS, Viterbi
from ..crc import CRC32_BYTES, add_crc32, has_crc32

SEQUENCES, FRAGMENTS = 1 << 26, 1 << 12
MAX_PACKET_BYTES = 1 << 20
_HEADER_BYTES = 5
# Another layout would take another number, and so fail its checksum in this one's receiver.
_VERSION = 1


class Piece(NamedTuple):
    """What one frame carries for one user."""

    sequence: int  #: the packet's number
    fragment: int  #: this piece's number in the packet
    more: bool  #: whether another piece of the packet follows
    final: bool  #: whether the packet ends a file
    data: bytes


def packet_format(source: FormatLike, users: int | None = None) -> FrameFormat:
    """The format that `source` names. A preset is given `users`, and training if it has none."""
    changes = {} if as_format(source).training_symbols else {"training_symbols": 1}
    fmt = format_for_users(source, users, **changes)
    if not fmt.reference.any(axis=(1, 2)).all():
        raise InputError("packets need training for every user; add some to the format")
    return fmt


def _length_bytes(block_bytes: int) -> int:
    return -(-block_bytes.bit_length() // 8)


def room_in(block_bytes: int) -> int:
    """How many bytes of data a block of this size holds."""
    return block_bytes - _HEADER_BYTES - _length_bytes(block_bytes) - CRC32_BYTES


def pack(piece: Piece, block_bytes: int) -> bytes:
    header = (piece.sequence * FRAGMENTS + piece.fragment) << 2 | piece.more << 1 | piece.final
    return add_crc32(
        header.to_bytes(_HEADER_BYTES, "big")
        + len(piece.data).to_bytes(_length_bytes(block_bytes), "big")
        + piece.data.ljust(room_in(block_bytes), b"\0")
    )


def unpack(block: bytes) -> Piece | None:
    """The piece in `block`, unless it fails its checksum or states a length that cannot be."""
    first = _HEADER_BYTES + _length_bytes(len(block))
    length = int.from_bytes(block[_HEADER_BYTES:first], "big")
    if length > room_in(len(block)) or not has_crc32(block):
        return None
    header = int.from_bytes(block[:_HEADER_BYTES], "big")
    sequence, fragment = divmod(header >> 2, FRAGMENTS)
    return Piece(sequence, fragment, bool(header & 2), bool(header & 1), block[first:][:length])


class FrameCode:
    """The code of one `user`, who has `capacity` bits in a frame."""

    def __init__(self, user: int, capacity: int) -> None:
        label = f"packet {_VERSION}, user {user}"
        self._places = np.argsort(fixed_bytes(label, 4 * capacity).view("<u4"), kind="stable")
        # Each user has its own, so that one's data cannot pass under another's index.
        self._scrambler = fixed_bytes(f"{label}, scrambler", capacity) & 1
        self._signs = 1 - 2 * self._scrambler.astype(np.float32)
        #: The size of a block, for each rate that leaves room for data.
        self.block_bytes: dict[str, int] = {}
        self._sources = {}
        for rate in RATES:
            sent = np.cumsum(convolutional.kept_bits(rate, capacity))[1::2]
            size = max(int(np.count_nonzero(sent <= capacity)) - TAIL_BITS, 0) // 8
            if room_in(size) > 0:
                self.block_bytes[rate] = size
                steps = 8 * size + TAIL_BITS
                self._sources[rate] = convolutional.depuncturing(rate, steps, self._places)
        self._rates = list(self.block_bytes)
        self._viterbi = Viterbi()

    def encode(self, pieces: Sequence[Piece], rate: str) -> np.ndarray:
        """The bits (frames, capacity) to send."""
        size = self.block_bytes[rate]
        blocks = np.frombuffer(b"".join(pack(piece, size) for piece in pieces), np.uint8)
        return self._encode(np.unpackbits(blocks.reshape(-1, size), axis=1), rate)

    def likeliest_bits(self, llrs: np.ndarray) -> np.ndarray:
        """The bits that were most likely sent, at the rate that passed last, whatever the CRC."""
        rate = self._rates[0]
        return self._encode(self._viterbi(llrs * self._signs, self._sources[rate]), rate)

    def _encode(self, blocks: np.ndarray, rate: str) -> np.ndarray:
        coded = convolutional.encode(blocks, rate)
        bits = np.zeros((len(blocks), len(self._places)), np.uint8)
        bits[:, self._places[: coded.shape[1]]] = coded
        return bits ^ self._scrambler

    def decode(self, llrs: np.ndarray) -> list[tuple[Piece, str] | None]:
        """The piece and rate in each frame of `llrs` (frames, capacity), or None.

        The rate is not sent: it is the one that passes the checksum, and the last is tried first.
        """
        found: list[tuple[Piece, str] | None] = [None] * len(llrs)
        open_frames, llrs = np.arange(len(llrs)), llrs * self._signs
        for rate in list(self._rates):
            if not len(open_frames):
                break
            blocks = np.packbits(self._viterbi(llrs, self._sources[rate]), axis=1)
            pieces = [unpack(block.tobytes()) for block in blocks]
            for frame, piece in zip(open_frames, pieces, strict=True):
                found[frame] = piece and (piece, rate)
            failed = np.array([piece is None for piece in pieces])
            if not failed.all():
                self._rates.sort(key=rate.__ne__)
            open_frames, llrs = open_frames[failed], llrs[failed]
        return found
