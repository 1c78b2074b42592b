"""Turns each user's packets into frames of samples."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import BinaryIO

import numpy as np

from ...errors import InputError, check_choice, check_integer
from ...waveform.format import FormatLike
from ...waveform.transmitter import Transmitter
from ..convolutional import RATES
from .code import FRAGMENTS, MAX_PACKET_BYTES, SEQUENCES, FrameCode, Piece, packet_format, room_in


class PacketTransmitter:
    """Call `send` with packets. Or cut packets and files into pieces, and `modulate` those.

    No user's frames depend on another's, so each may be sent from a radio of its own.
    """

    def __init__(self, fmt: FormatLike, rate: str = "1/2") -> None:
        self.format = packet_format(fmt)
        self.rate = check_choice("rate", rate, RATES)
        self._modulator = Transmitter(self.format)
        self._codes = [FrameCode(*user) for user in enumerate(self._modulator.capacity_bits)]
        for user, code in enumerate(self._codes):
            if rate not in code.block_bytes:
                raise InputError(
                    f"user {user} has {self._modulator.capacity_bits[user]} bits in a frame, which "
                    f"at rate {rate} leave no room for data; give the format more data symbols"
                )
        #: The bytes of data in one frame, for each user.
        self.room = [room_in(code.block_bytes[rate]) for code in self._codes]
        self._sequences = [count() for _ in self._codes]

    def send(self, packets: Sequence[Sequence[bytes]]) -> np.ndarray:
        """The frames (frames, frame_len, users) that carry each user's list of packets."""
        if len(packets) > len(self.room) or any(isinstance(own, bytes) for own in packets):
            raise InputError(f"give a list of packets for each of {len(self.room)} user(s)")
        return self.modulate(
            [[p for data in own for p in self.pieces(k, data)] for k, own in enumerate(packets)]
        )

    def pieces(self, user: int, data: bytes) -> list[Piece]:
        """The user's next packet, as one piece per frame."""
        room = self.room[user]
        most = min(room * FRAGMENTS, MAX_PACKET_BYTES)
        check_integer("a packet's length in bytes", len(data), 0, most)
        sequence = next(self._sequences[user]) % SEQUENCES
        return [
            Piece(sequence, number, first + room < len(data), False, data[first : first + room])
            for number, first in enumerate(range(0, max(len(data), 1), room))
        ]

    def file_pieces(self, user: int, file: BinaryIO) -> Iterator[Piece]:
        """A file as packets of one frame each, numbered from 0, with the last one marked."""
        size = min(self.room[user], MAX_PACKET_BYTES)
        data = file.read(size)
        for sequence in range(SEQUENCES):
            following = file.read(size)
            yield Piece(sequence, 0, False, not following, data)
            if not (data := following):
                return
        raise InputError(
            f"this format sends files of up to {size * SEQUENCES} bytes; split the file"
        )

    def modulate(self, pieces: Sequence[Sequence[Piece]]) -> np.ndarray:
        """The frames (frames, frame_len, users) of each user's pieces. Users fall silent after."""
        modulator = self._modulator
        symbols = [np.zeros(0, np.complex64)] * len(self.room)
        for user, own in enumerate(pieces):
            if own:
                symbols[user] = modulator.map_bits(user, self._codes[user].encode(own, self.rate))
        frames = modulator.modulate(modulator.grid(symbols))
        for user, sent in enumerate(symbols):
            frames[len(sent) :, :, user] = 0
        return frames
