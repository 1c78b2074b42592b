"""IEEE 802.11a and g: the OFDM layer of clause 17, from samples to MAC frames."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ..backend.demap import llrs
from ..frontend.conditioner import Conditioner
from ..geometry import Array
from ..waveform.format import FrameFormat
from . import convolutional
from .base import Packet
from .convolutional import TAIL_BITS, Viterbi
from .crc import CRC32_BYTES, has_crc32
from .header import Burst, Header, HeaderLink, soft_symbols

SAMPLE_RATE = 20e6
#: Two oscillators of ±20 ppm at 5.9 GHz are up to 0.76 spacings apart.
MAX_CFO = 1.5
LEGACY, NOT_DECODED = "802.11a/g", "is not decoded"
PILOT_CARRIERS = (-21, -7, 7, 21)
DATA_CARRIERS = tuple(k for k in range(-26, 27) if k and k not in PILOT_CARRIERS)

_FFT_LEN, _CP_LEN, _SHORT_TRAINING_LEN = 64, 16, 160
# With the back end's margins these fill the prefix, and leave room for an early path.
_TAPS = 12
_BINS = np.array(DATA_CARRIERS) % _FFT_LEN
_SERVICE_BYTES, _LONGEST_PSDU = 2, 4095
_SIGNAL_BITS = 18
_SCRAMBLER_PERIOD = 127


class _Mode(NamedTuple):
    mbps: int
    modulation: str
    bits: int  #: on a carrier
    rate: str


#: By SIGNAL's RATE bits, with the first one lowest.
_MODES = {
    0b1011: _Mode(6, "bpsk", 1, "1/2"),
    0b1111: _Mode(9, "bpsk", 1, "3/4"),
    0b1010: _Mode(12, "qpsk", 2, "1/2"),
    0b1110: _Mode(18, "qpsk", 2, "3/4"),
    0b1001: _Mode(24, "qam16", 4, "1/2"),
    0b1101: _Mode(36, "qam16", 4, "3/4"),
    0b1000: _Mode(48, "qam64", 6, "2/3"),
    0b1100: _Mode(54, "qam64", 6, "3/4"),
}
_LOWEST = _MODES[0b1011]
# So dense that the back end's decisions leave BPSK on either axis as it is.
_UNKNOWN = _Mode(0, "qam256", 8, "")


@cache
def _scramblers() -> np.ndarray:
    """One period of x⁷ + x⁴ + 1 for each value of its first seven bits, the first one lowest."""
    bits = np.zeros((128, _SCRAMBLER_PERIOD), np.uint8)
    bits[:, :7] = np.arange(128)[:, None] >> np.arange(7) & 1
    for n in range(7, _SCRAMBLER_PERIOD):
        bits[:, n] = bits[:, n - 7] ^ bits[:, n - 4]
    return bits


@cache
def _scrambler_bytes() -> np.ndarray:
    period = np.packbits(np.tile(_scramblers(), 8), axis=1, bitorder="little")
    return np.tile(period, (_SERVICE_BYTES + _LONGEST_PSDU) // _SCRAMBLER_PERIOD + 2)


def pilot_symbols() -> np.ndarray:
    """One cycle (127, 4). Its signs are the scrambler's output from all ones: 0000111..."""
    return np.outer(1 - 2.0 * _scramblers()[0b1110000], [1, 1, 1, -1])


def _grid(modulation: str, symbols: int) -> FrameFormat:
    """The long training, SIGNAL and `symbols` more. A gain control may move in the short one."""
    reference = np.zeros((3 + symbols, _FFT_LEN), np.complex64)
    reference[:2] = FrameFormat.preset("wifi").training[0]
    reference[2:, PILOT_CARRIERS] = np.resize(pilot_symbols(), (1 + symbols, len(PILOT_CARRIERS)))
    data = np.zeros(reference.shape, bool)
    data[2:, _BINS] = True
    modulations = ["bpsk"] * 3 + [modulation] * symbols
    return FrameFormat.from_grid(reference[None], data[None], _CP_LEN, modulations, _TAPS)


@cache
def _points(bits: int) -> np.ndarray:
    """The constellation by value: Gray codes along I in the first bits, and along Q in the rest."""
    ranks = np.arange(1 << max(bits // 2, 1))
    levels = np.empty(len(ranks))
    levels[ranks ^ ranks >> 1] = 2 * ranks - ranks[-1]
    points = levels + 0j if bits == 1 else np.add.outer(levels, 1j * levels).ravel()
    return (points / np.sqrt(np.mean(np.abs(points) ** 2))).astype(np.complex64)


def _interleaving(bits: int) -> np.ndarray:
    """Where each code bit of a symbol is sent."""
    count, group = len(_BINS) * bits, max(bits // 2, 1)
    column, row = np.divmod(np.arange(count), 16)
    place = count // 16 * row + column
    return place - place % group + (place - row) % group


@lru_cache(len(_MODES))
def _sources(mode: _Mode) -> np.ndarray:
    """The order in which the decoder takes the LLRs of the longest packet."""
    order, symbols = _interleaving(mode.bits), _symbols(mode, _LONGEST_PSDU)
    places = np.add.outer(len(order) * np.arange(symbols), order).ravel()
    return convolutional.depuncturing(mode.rate, 4 * mode.mbps * symbols, places)


def _symbols(mode: _Mode, size: int) -> int:
    return -(-(8 * (_SERVICE_BYTES + size) + TAIL_BITS) // (4 * mode.mbps))


def _soft_bits(symbols: np.ndarray, variance: np.ndarray, bits: int) -> np.ndarray:
    symbols, variance = (values.take(_BINS, axis=-1) for values in (symbols, variance))
    return llrs(symbols, variance, _points(bits)).reshape(len(symbols), -1)


def parse_signal(word: int, sure: bool = True) -> Header | None:
    """The header in SIGNAL's 18 bits, the first one lowest. The reserved bit is to be ignored."""
    mode, size = _MODES.get(word & 15), word >> 5 & _LONGEST_PSDU
    if mode is None or word.bit_count() % 2 or size <= CRC32_BYTES:
        return None
    fields = {"standard": LEGACY, "rate_mbps": mode.mbps, "psdu_bytes": size}
    return Header(mode, size, _symbols(mode, size), fields, sure)


class WifiLink(HeaderLink):
    """Receives IEEE 802.11a and g.

    `array` may be a number of antennas on a line, half a wavelength apart.

    Samples at another `sample_rate` are resampled to `signal_rate`, the channel's width. A packet
    of a later standard comes with the estimates from its legacy preamble, and no data.
    """

    _longest_preamble = 14 * (_CP_LEN + _FFT_LEN)  # 802.11ac's, with eight streams

    def __init__(
        self,
        array: Array | int = 1,
        *,
        max_cfo: float = MAX_CFO,
        sample_rate: float = SAMPLE_RATE,
        signal_rate: float = SAMPLE_RATE,
    ) -> None:
        super().__init__(_grid("bpsk", 0), array, max_cfo, sample_rate, _SHORT_TRAINING_LEN)
        self._conditioner = Conditioner(
            self.antennas, sample_rate=sample_rate, signal_rate=signal_rate
        )
        self.fft_len = float(_FFT_LEN * self._conditioner.ratio)
        self._viterbi = Viterbi()

    def reset(self) -> None:
        super().reset()
        self._conditioner.reset()

    @property
    def oldest(self) -> int:
        return self._conditioner.input_index(super().oldest)

    def _feed(self, samples: np.ndarray) -> list[Packet]:
        if not self._conditioner.changes_samples:
            return super()._feed(samples)
        return self._in_input(super()._feed(self._conditioner.feed(samples)))

    def finish(self) -> list[Packet]:
        return self._in_input(super()._feed(self._conditioner.finish()) + super().finish())

    def _in_input(self, packets: list[Packet]) -> list[Packet]:
        for packet in packets:
            packet.start, packet.length = map(
                self._conditioner.input_index, (packet.start, packet.length)
            )
        return packets

    def _grid(self, mode: _Mode, symbols: int) -> FrameFormat:
        return _grid(mode.modulation, symbols)

    def _read_headers(self, symbols: np.ndarray, variance: np.ndarray) -> list[Header | None]:
        soft = _soft_bits(symbols, variance, 1)
        sources = _sources(_LOWEST)[: len(_BINS)]
        bits = self._viterbi(soft, sources)
        # One parity bit passes half of all noise. So weigh the code word against random bits,
        # allowing for the number of words that the decoder could choose from.
        signs = 1 - 2.0 * convolutional.encode(bits, _LOWEST.rate)
        evidence = (np.log(2) - np.logaddexp(0, -signs * soft[:, sources])).sum(axis=1)
        sure = evidence > _SIGNAL_BITS * np.log(2)
        words = bits @ (1 << np.arange(_SIGNAL_BITS))
        return list(map(parse_signal, words.tolist(), sure.tolist()))

    def _read_payloads(
        self, bursts: list[Burst], symbols: np.ndarray, variance: np.ndarray
    ) -> None:
        mode = bursts[0].header.mode
        ends = np.array([_SERVICE_BYTES + burst.header.size for burst in bursts])
        sources = _sources(mode)[: 2 * (8 * ends.max() + TAIL_BITS)]
        bits = self._viterbi(_soft_bits(symbols, variance, mode.bits), sources, 8 * ends)
        rows = np.packbits(bits, axis=1, bitorder="little")
        # SERVICE begins with seven zeros, which lay the scrambler bare.
        rows ^= _scrambler_bytes()[rows[:, 0] & 127, : rows.shape[1]]
        for burst, row, end in zip(bursts, rows, ends.tolist(), strict=True):
            psdu = row[_SERVICE_BYTES:end].tobytes()
            burst.packet.data, burst.packet.crc_ok = psdu[:-CRC32_BYTES], has_crc32(psdu)

    def _explain(self, failed: list[Burst]) -> None:
        """Later standards claim 6 Mb/s, and tell themselves apart in the next two symbols."""
        bursts = [b for b in failed if b.header.mode == _LOWEST and b.header.sure]
        if not bursts:
            return
        result = self._process(self._receiver(_UNKNOWN, 2, False), bursts)[1]
        symbols, variance = soft_symbols(result)
        cells = np.nan_to_num(symbols / np.sqrt(variance + 1))[..., _BINS]
        for burst, (signal, first, second) in zip(bursts, cells, strict=True):
            if standard := _later_standard(signal, first, second, burst.header.size):
                packet = burst.packet
                packet.data, packet.reason = b"", f"{standard} {NOT_DECODED}"
                packet.fields = {"standard": standard}


# A sum of terms of either sign passes this many deviations once in 700 times.
_DEVIATIONS = 3.0


def _is_positive(terms: np.ndarray) -> bool:
    return bool(terms.sum() > _DEVIATIONS * np.sqrt(np.square(terms).sum()))


def _later_standard(
    signal: np.ndarray, first: np.ndarray, second: np.ndarray, size: int
) -> str | None:
    """802.11n turns both symbols' BPSK by 90°, and ac the second's; ax and be repeat SIGNAL."""
    turned = -np.square([first, second]).real
    if _is_positive(turned.ravel()) and turned[0].sum() > 0:
        return "802.11n"
    if _is_positive(signal.real * first.real):
        return "802.11ax" if size % 3 else "802.11be"
    return "802.11ac" if _is_positive(turned[1]) else None
