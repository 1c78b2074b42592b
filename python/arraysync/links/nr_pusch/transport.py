"""A transport block's way to scrambled code bits and back: TS 38.212 §6.2."""

import numpy as np

from ..crc import Crc
from .cell import Grant
from .ldpc import LIFTINGS, PUNCTURED, LdpcCode
from .sequences import scrambling

_CRC_24A, _CRC_24B, _CRC_16 = Crc(24, 0x864CFB), Crc(24, 0x800063), Crc(16, 0x1021)
_CERTAIN = 1e3  # The LLR of a filler bit.


def _with_crc(bits: np.ndarray, crc: Crc) -> np.ndarray:
    return np.hstack([bits, crc.bits(bits)])


def _base_graph(size: int, rate: float) -> int:
    """§6.2.2."""
    return 2 if size <= 292 or (size <= 3824 and rate <= 0.67) or rate <= 0.25 else 1


def _columns_to_fill(graph: int, size_with_crc: int) -> int:
    """K_b of §5.2.2."""
    return 22 if graph == 1 else (6, 8, 9, 10)[np.searchsorted((192, 560, 640), size_with_crc)]


class TransportCoder:
    """CRCs, segmentation, LDPC, rate matching and scrambling of one grant's first transmissions."""

    def __init__(self, grant: Grant) -> None:
        size, graph = grant.block_bits, _base_graph(grant.block_bits, grant.code_rate)
        self._block_bits, self._symbol_bits = size, grant.symbol_bits
        self._crc = _CRC_24A if size > 3824 else _CRC_16
        total, most = size + self._crc.width, 8448 if graph == 1 else 3840
        self.code_blocks = count = 1 if total <= most else -(-total // (most - 24))
        self._filled = total // count + (24 if count > 1 else 0)  # K': bits before the fillers
        filled_columns = _columns_to_fill(graph, total)
        lifting = next(z for z in LIFTINGS if z * filled_columns >= self._filled)
        self.code = code = LdpcCode(graph, lifting)
        self._fillers = slice(self._filled, code.message_columns * lifting)
        # §5.4.2.1: the last code blocks take one symbol more, where the symbols do not divide.
        symbols, longer = divmod(grant.data_elements, count)
        self._lengths = [
            (symbols + (r >= count - longer)) * grant.symbol_bits for r in range(count)
        ]
        self._runs = [self._circular_buffer(length) for length in self._lengths]
        self._columns = code.columns_for(max(kept.stop for _, kept in self._runs[-1]))
        self._scrambling = scrambling(grant.rnti, grant.data_id, sum(self._lengths))
        self._signs = 1 - 2 * self._scrambling.astype(np.float32)

    def _circular_buffer(self, length: int) -> list[tuple[slice, slice]]:
        """Runs of the `length` bits that are sent, each with its place in the codeword."""
        code, runs, done = self.code, [], 0
        parts = (
            (PUNCTURED * code.lifting, self._filled),
            (self._fillers.stop, code.columns * code.lifting),
        )
        while done < length:
            for first, end in parts:
                if count := min(end - first, length - done):
                    runs.append((slice(done, done + count), slice(first, first + count)))
                    done += count
        return runs

    def encode(self, blocks: np.ndarray) -> np.ndarray:
        """The bits (blocks, symbols, bits a symbol) that carry the bytes (blocks, bytes)."""
        code, count = self.code, len(blocks)
        segments = _with_crc(np.unpackbits(blocks, axis=1), self._crc)
        segments = segments.reshape(count * self.code_blocks, -1)
        if self.code_blocks > 1:
            segments = _with_crc(segments, _CRC_24B)
        message = np.pad(segments, ((0, 0), (0, self._fillers.stop - self._filled)))
        words = code.encode(message.reshape(len(message), -1, code.lifting), self._columns)
        words = words.reshape(count, self.code_blocks, -1)
        pieces = []
        for r, runs in enumerate(self._runs):
            sent = np.hstack([words[:, r, kept] for _, kept in runs])
            pieces.append(sent.reshape(count, self._symbol_bits, -1).swapaxes(1, 2))  # §5.4.2.2
        return np.hstack(pieces) ^ self._scrambling.reshape(-1, self._symbol_bits)

    def decode(self, llrs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bytes from LLRs shaped as `encode`'s bits, and whether each block passed its CRCs."""
        code, count = self.code, len(llrs)
        plain = llrs.reshape(count, -1) * self._signs
        words = np.zeros((count, self.code_blocks, self._columns * code.lifting), np.float32)
        words[..., self._fillers] = _CERTAIN
        for r, piece in enumerate(
            np.split(plain, np.cumsum(self._lengths[:-1], dtype=int), axis=1)
        ):
            sent = piece.reshape(count, -1, self._symbol_bits).swapaxes(1, 2).reshape(count, -1)
            for run, kept in self._runs[r]:
                words[:, r, kept] += sent[:, run]
        bits, good = code.decode(words.reshape(-1, self._columns, code.lifting))
        segments = bits.reshape(len(bits), -1)[:, : self._filled]
        if self.code_blocks > 1:
            good &= _CRC_24B(segments) == 0
            segments = segments[:, : -_CRC_24B.width]
        blocks = segments.reshape(count, -1)
        good = good.reshape(count, -1).all(axis=1) & (self._crc(blocks) == 0)
        return np.packbits(blocks[:, : self._block_bits], axis=1), good
