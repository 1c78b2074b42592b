"""The packets of GNU Radio's `digital.ofdm_tx`, whose arguments describe them here too."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_integer
from ..frontend.detector.detector import Detections
from ..geometry import Array
from ..limits import MAX_FFT_LEN
from ..waveform.constellation import constellation
from ..waveform.format import FrameFormat
from .base import Packet
from .crc import CRC32_BYTES, Crc, has_crc32
from .header import Burst, Header, HeaderLink
from .wifi import DATA_CARRIERS, PILOT_CARRIERS
from .wifi import pilot_symbols as wifi_pilots

MAX_CFO = 3.5
#: By the bits on a carrier.
MODULATIONS = {1: "bpsk", 2: "qpsk", 3: "psk8"}
# GNU Radio 3.10's QPSK points lie at twice the distance of the others'.
_AMPLITUDES = {1: 1, 2: 2, 3: 1}
_FIELD_BITS, _CRC_BITS = 12, 8
_FEWEST_HEADER_BITS = 4
# So many find every packet that is strong enough to pass without a code.
_AMPLE_CARRIERS = 48
_LONGEST = (1 << _FIELD_BITS) - 1
_HEADER_CRC = Crc(_CRC_BITS, 0x07, initial=0xFF)
_HEADER_SEED, _PAYLOAD_SEED, _SYNC_SEED = 0x6F, 0x7F, 42


@cache
def _scrambler(seed: int, count: int) -> np.ndarray:
    """The bits of gr-digital's shift register with the mask 0x8a."""
    bits = []
    for _ in range(count):
        bits.append(seed & 1)
        seed = seed >> 1 | (seed & 0x8A).bit_count() % 2 << 7
    return np.array(bits, np.uint8)


def _rows(name: str, value: Any, kinds: str) -> list[np.ndarray]:
    """One list of numbers for each symbol of a cycle."""
    try:
        rows = [np.array(row) for row in value]
    except (TypeError, ValueError):
        rows = []
    for row in rows:
        if row.ndim != 1 or (
            len(row) and (row.dtype.kind not in kinds or not np.isfinite(row).all())
        ):
            rows = []
    if not rows:
        raise InputError(f"{name} must be a list of lists of finite numbers, such as [[-2, 2]]")
    return rows


def _bins(name: str, value: Any, fft_len: int) -> list[np.ndarray]:
    rows = _rows(name, value, "iuf")
    if any((row % 1).any() for row in rows):
        raise InputError(f"{name} must hold whole numbers; give the sender's own")
    if any(((row < -fft_len) | (row >= fft_len)).any() for row in rows):
        raise InputError(f"{name} must lie from {-fft_len} to {fft_len - 1}; give the sender's own")
    rows = [row.astype(np.intp) % fft_len for row in rows]
    if any(len(np.unique(row)) < len(row) for row in rows):
        raise InputError(f"{name} lists a bin twice in one symbol; give the sender's own")
    return rows


def _sync_word(name: str, given: Any, active: np.ndarray, amplitude: float, fft_len: int) -> Any:
    """In the order of the bins. The default is random BPSK on the `active` ones."""
    if given is None:
        word = np.zeros(fft_len)
        word[active] = amplitude * (
            1 - 2 * np.random.RandomState(_SYNC_SEED).randint(2, size=len(active))
        )
        return word
    (word,) = _rows(name, [given], "iufc")
    if len(word) != fft_len:
        raise InputError(f"{name} must hold fft_len = {fft_len} numbers, not {len(word)}")
    return np.fft.ifftshift(word)


def _header_checksum(size: np.ndarray, number: np.ndarray) -> np.ndarray:
    fields = np.stack([size, number], axis=1).astype("<u2")
    return _HEADER_CRC(np.unpackbits(fields.view(np.uint8), axis=1))


def parse_headers(bits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's size, number, and whether it passes as much of its checksum as it has room for."""
    count = min(bits.shape[1], 2 * _FIELD_BITS + _CRC_BITS)
    words = bits[:, :count] @ (1 << np.arange(count))
    size, number = words & _LONGEST, words >> _FIELD_BITS & _LONGEST
    check = _header_checksum(size, number).astype(np.int64) << 2 * _FIELD_BITS
    wrong = ((words ^ check) & (1 << count) - 1) >> 2 * _FIELD_BITS
    return size, number, (wrong == 0) & (size > CRC32_BYTES)


class GrOfdmLink(HeaderLink):
    """Receives the packets of GNU Radio's OFDM Transmitter.

    `array` may be a number of antennas on a line, half a wavelength apart.

    The options are those of `ofdm_tx`, with its defaults for None. Its `rolloff` need not be told.
    """

    def __init__(
        self,
        array: Array | int = 1,
        *,
        fft_len: int = 64,
        cp_len: int = 16,
        occupied_carriers: Sequence[ArrayLike] | None = None,
        pilot_carriers: Sequence[ArrayLike] | None = None,
        pilot_symbols: Sequence[ArrayLike] | None = None,
        bps_header: int = 1,
        bps_payload: int = 1,
        sync_word1: ArrayLike | None = None,
        sync_word2: ArrayLike | None = None,
        scramble_bits: bool = False,
        max_cfo: float = MAX_CFO,
        sample_rate: float | None = None,
    ) -> None:
        self._fft_len = fft_len = check_integer("fft_len", fft_len, 4, MAX_FFT_LEN)
        self._cp_len = check_integer("cp_len", cp_len, 1, fft_len)
        self._bps_header = check_integer("bps_header", bps_header, 1, 3)
        self._bps_payload = check_integer("bps_payload", bps_payload, 1, 3)
        self._set_carriers(
            [DATA_CARRIERS] if occupied_carriers is None else occupied_carriers,
            [PILOT_CARRIERS] if pilot_carriers is None else pilot_carriers,
            wifi_pilots() if pilot_symbols is None else pilot_symbols,
        )
        active = np.union1d(self._carriers[0], self._pilot_carriers[0])
        self._sync = [
            _sync_word("sync_word1", sync_word1, active[active % 2 == 1], 2**0.5, fft_len)
        ]
        if sync_word2 is None or np.size(sync_word2):
            self._sync.append(_sync_word("sync_word2", sync_word2, active, 1, fft_len))
            if sync_word2 is None:
                self._sync[1][0] = 0
        header_bits = len(self._carriers[0]) * self._bps_header
        if header_bits < _FEWEST_HEADER_BITS:
            raise InputError(
                f"a header of {header_bits} bits holds no length; occupy more carriers"
            )
        self._header_mask = _scrambler(_HEADER_SEED * bool(scramble_bits), header_bits)
        payload_mask = _scrambler(_PAYLOAD_SEED * bool(scramble_bits), 8 * _LONGEST)
        self._payload_mask = np.packbits(payload_mask, bitorder="little")
        self._cells = self._payload_cells()
        fmt = self._grid(self._bps_header, 0)
        super().__init__(fmt, array, max_cfo, sample_rate, searched=self._searched_grid(fmt))

    @property
    def longest_packet(self) -> int:
        """In samples."""
        fmt = self.header_format
        return int(fmt.frame_len + self._symbol_count(_LONGEST) * fmt.symbol_len)

    def _set_carriers(self, occupied: Any, pilots: Any, symbols: Any) -> None:
        self._carriers = _bins("occupied_carriers", occupied, self._fft_len)
        self._pilot_carriers = _bins("pilot_carriers", pilots, self._fft_len)
        self._pilot_symbols = _rows("pilot_symbols", symbols, "iufc")
        if not all(map(len, self._carriers)):
            raise InputError("occupied_carriers has a symbol with no carriers; list some")
        # Each meets each within this many symbols.
        step = np.gcd(len(self._pilot_carriers), len(self._pilot_symbols))
        for phase in range(step):
            rows = self._pilot_carriers[phase::step] + self._pilot_symbols[phase::step]
            if len(set(map(len, rows))) > 1:
                raise InputError("pilot_symbols must hold one value for each of pilot_carriers")

    def _payload_cells(self) -> np.ndarray:
        """Where the longest payload's symbols go, counted through the rows after the header."""
        cycle = self._carriers[1:] + self._carriers[:1]
        once = np.concatenate([row * self._fft_len + bins for row, bins in enumerate(cycle)])
        repeats = np.arange(self._cell_count(_LONGEST) // len(once) + 1)
        return np.add.outer(repeats * len(cycle) * self._fft_len, once).ravel()

    def _cell_count(self, size: Any) -> Any:
        return -(-8 * size // self._bps_payload)

    def _symbol_count(self, size: Any) -> Any:
        return self._cells[self._cell_count(size) - 1] // self._fft_len + 1

    def _grid(self, mode: int, symbols: int) -> FrameFormat:
        reference = np.zeros((1 + symbols, self._fft_len), np.complex64)
        data = np.zeros(reference.shape, bool)
        for row in range(1 + symbols):
            carriers, pilots, values = (
                cycle[row % len(cycle)]
                for cycle in (self._carriers, self._pilot_carriers, self._pilot_symbols)
            )
            data[row, carriers], reference[row, pilots] = True, values
        return FrameFormat.from_grid(
            np.concatenate([self._sync, reference])[None] / _AMPLITUDES[mode],
            np.pad(data, ((len(self._sync), 0), (0, 0)))[None],
            self._cp_len,
            MODULATIONS[mode],
            max(min(self._cp_len, self._fft_len // 8), 1),
        )

    def _searched_grid(self, fmt: FrameFormat) -> FrameFormat:
        """The first sync word's equal halves double the search's work, so it is spared."""
        if len(self._sync) < 2 or np.count_nonzero(self._sync[1]) < _AMPLE_CARRIERS:
            return fmt
        reference = fmt.reference.copy()
        reference[:, 0] = 0
        return FrameFormat.from_grid(
            reference, fmt.data, fmt.cp_len, fmt.modulation, fmt.channel_taps
        )

    def _advance(self, found: Detections) -> list[Packet]:
        """The grids have points of unit power, but the channel is to be the physical one."""
        packets = super()._advance(found)
        for packet in packets:
            if packet.channel is not None:
                packet.channel /= _AMPLITUDES[
                    self._bps_payload if packet.crc_ok else self._bps_header
                ]
        return packets

    def _frames(self, bursts: list[Burst], length: int) -> np.ndarray:
        """A payload's grid cannot express a header of another amplitude, so that is blanked."""
        frames, fmt = super()._frames(bursts, length), self.header_format
        if length > fmt.frame_len:
            frames[:, fmt.frame_len - fmt.symbol_len : fmt.frame_len] = 0
        return frames

    def _occupied(self, headers: list[Header], fmt: FrameFormat) -> np.ndarray:
        """The last symbol is only partly filled, and the header has been blanked."""
        ranks = np.full(fmt.data_symbols * self._fft_len, -1)
        cells = self._cells[self._cells < len(ranks) - self._fft_len]
        ranks[self._fft_len + cells] = np.arange(len(cells))
        ranks[: self._fft_len] = len(self._cells)
        counts = self._cell_count(np.array([header.size for header in headers]))
        filled = ranks.reshape(-1, self._fft_len) < counts[:, None, None]
        return filled & super()._occupied(headers, fmt)

    def _read_headers(self, symbols: np.ndarray, variance: np.ndarray) -> list[Header | None]:
        bits = _bits(symbols, self._carriers[0], self._bps_header) ^ self._header_mask
        size, number, passed = parse_headers(bits)
        lengths = self._symbol_count(size)
        # Eight bits of checksum pass some noise, but the zeros that fill the symbol then do not.
        padding = bits[:, 2 * _FIELD_BITS + _CRC_BITS + 1 :]
        sure = 4 * padding.sum(axis=1) < padding.shape[1]
        columns = (column.tolist() for column in (passed, size, lengths, number, sure))
        return [
            Header(self._bps_payload, size, length, {"packet_num": number}, sure) if ok else None
            for ok, size, length, number, sure in zip(*columns, strict=True)
        ]

    def _read_payloads(
        self, bursts: list[Burst], symbols: np.ndarray, variance: np.ndarray
    ) -> None:
        longest = max(burst.header.size for burst in bursts)
        bits = _bits(symbols, self._cells[: self._cell_count(longest)], self._bps_payload)
        rows = (
            np.packbits(bits, axis=1, bitorder="little")[:, :longest] ^ self._payload_mask[:longest]
        )
        for burst, row in zip(bursts, rows, strict=True):
            block = row[: burst.header.size].tobytes()
            burst.packet.data, burst.packet.crc_ok = block[:-CRC32_BYTES], has_crc32(block)


def _bits(symbols: np.ndarray, cells: np.ndarray, bps: int) -> np.ndarray:
    """The hard bits (frames, bits) in `cells` of each frame, with each symbol's lowest first."""
    chosen = symbols.reshape(len(symbols), -1).take(cells, axis=1)
    if bps < 3:  # The bits are the signs of I, and of Q.
        return (chosen.view(np.float32)[:, :: 3 - bps] > 0).view(np.uint8)
    values = constellation(MODULATIONS[bps]).decide(chosen)[..., None]
    return np.unpackbits(values, axis=2, count=bps, bitorder="little").reshape(len(symbols), -1)
