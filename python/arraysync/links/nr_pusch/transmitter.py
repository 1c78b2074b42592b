"""Transport blocks to the samples of each user's slots."""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError, check_integer
from ...waveform.format import FrameFormat
from ...waveform.transmitter import Transmitter
from .cell import CellLike, as_cell
from .mcs import points
from .slots import SlotLayout
from .transport import TransportCoder


class NrPuschTransmitter:
    """Sends the grants of `cell`, with data of unit power on each subcarrier.

    The sample rate must make the FFT length a multiple of 128. By default it is the usual one.
    """

    def __init__(self, cell: CellLike, sample_rate: float | None = None) -> None:
        self.cell = as_cell(cell)
        self.layout = SlotLayout(self.cell, sample_rate)
        self.sample_rate = self.layout.sample_rate
        #: The size of each user's transport blocks.
        self.block_bytes = [grant.block_bits // 8 for grant in self.cell.users]
        self._coders = [TransportCoder(grant) for grant in self.cell.users]
        self._modulators: dict[int, Transmitter] = {}

    @property
    def format(self) -> FrameFormat:
        """The grid of slot 0, for the emulator."""
        return self.layout.frame_format()

    def modulate(self, blocks: Sequence[Sequence[bytes | None]], first_slot: int = 0) -> np.ndarray:
        """Consecutive slots from number `first_slot` on, shaped (samples, users).

        `blocks[slot][user]` is a transport block, or None where the user is silent.
        """
        layout, users = self.layout, len(self.cell.users)
        first_slot = check_integer("first_slot", first_slot, 0, layout.slot_count - 1)
        if any(isinstance(slot, bytes | bytearray) or len(slot) != users for slot in blocks):
            raise InputError(f"give each slot a list of {users} block(s), one for each user")
        symbols = [self._symbols(k, [slot[k] for slot in blocks]) for k in range(users)]
        slots = [
            self._slot((first_slot + n) % layout.slot_count, [own.get(n) for own in symbols])
            for n in range(len(blocks))
        ]
        return np.concatenate([np.zeros((0, users), np.complex64), *slots])

    def _symbols(self, user: int, blocks: list[bytes | None]) -> dict[int, np.ndarray]:
        """The data symbols of each slot in which the user sends."""
        sent = {n: block for n, block in enumerate(blocks) if block is not None}
        size, bits = self.block_bytes[user], self.cell.users[user].symbol_bits
        if any(not isinstance(b, bytes | bytearray) or len(b) != size for b in sent.values()):
            raise InputError(f"each transport block of user {user} must be {size} bytes")
        if not sent:
            return {}
        payload = np.frombuffer(b"".join(sent.values()), np.uint8).reshape(-1, size)
        values = self._coders[user].encode(payload) @ (1 << np.arange(bits)[::-1]).astype(np.uint8)
        return dict(zip(sent, points(bits)[values], strict=True))

    def _slot(self, number: int, symbols: list[np.ndarray | None]) -> np.ndarray:
        layout = self.layout
        if number not in self._modulators:
            self._modulators[number] = Transmitter(layout.frame_format(number))
        modulator = self._modulators[number]
        # One user's DMRS may lie in a symbol in which another has data.
        grid = modulator.format.reference[:, layout.payload_symbols].reshape(len(symbols), -1)
        for cells, places, own in zip(grid, layout.data_cells, symbols, strict=True):
            if own is not None:
                cells[places] = own
        frame = modulator.modulate(grid.reshape(1, len(symbols), -1, layout.fft_len))[0]
        frame *= layout.carrier_phase[number].repeat(layout.prefixes + layout.fft_len)[:, None]
        frame[:, [own is None for own in symbols]] = 0
        return np.concatenate(
            [frame[layout.fft_len - layout.excess[number] : layout.fft_len], frame]
        )
