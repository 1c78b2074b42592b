"""Links whose header tells the payload's length: one pass for headers, and one for payloads."""

import math
from abc import abstractmethod
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..algebra import phasors_of_cycles
from ..frontend.detector.detector import FALSE_ALARM_RATE, Detections, FrameDetector
from ..frontend.detector.history import Break, History
from ..geometry import Array
from ..limits import MAX_FRAME_SAMPLES
from ..receivers.grid import GridReceiver, UplinkResult
from ..waveform.format import FrameFormat
from .base import BAD_CHECKSUM, SAMPLES_LOST, Link, Packet, first_directions, link_array

BAD_HEADER, CUT_SHORT, NOT_FINITE = "bad header", "cut off by the end", "samples are not finite"
OVERRUN = "overrun by later packets"
_BATCH_SAMPLES = 1 << 19
_SHORTEST_GRID = 8
_USUAL_SYMBOLS = 512  # An Ethernet frame at 6 Mb/s has no more.
_MOST_OVERLAPS = 8
_DEEPEST_FADE = 0.1


class Header(NamedTuple):
    mode: Any  #: the payload's modulation and code; packets of one mode are decoded together
    size: int  #: the payload's bytes, with the checksum
    symbols: int  #: how many OFDM symbols follow the header
    fields: dict[str, Any]
    #: A header in doubt, whose payload fails too, is taken for no packet at all.
    sure: bool = True


@dataclass(slots=True)
class Burst:
    """A packet whose header has been read."""

    packet: Packet
    header: Header
    start: int  #: the index in the stream at which its first path's grid begins
    cut: int  #: where the grid is laid, a little before
    end: int
    dc: np.ndarray | None  #: (antennas,): the offset that the detector took out of the header


class HeaderLink(Link):
    """Subclasses describe the grids, and turn soft symbols into headers and bytes.

    Every header is searched for and read on its own, so a false length never hides a packet.
    Headers and payloads get the back end's quickest try, and if they fail their checks, all of it.
    """

    #: For so many samples into a packet, its further training may pass for a new one's.
    _longest_preamble = 0

    def __init__(
        self,
        header_format: FrameFormat,
        array: Array | int,
        max_cfo: float,
        sample_rate: float | None,
        lead: int = 0,
        searched: FrameFormat | None = None,
    ) -> None:
        """A packet begins `lead` samples before its grid. `searched` is the header's grid with
        only the training that the detector is to use."""
        self.array = link_array(array)
        super().__init__(self.array.antennas, header_format.fft_len, sample_rate)
        self.header_format, self._lead = header_format, lead
        searched = searched or header_format
        # The detector's score is bounded by the cells that it knows, so few can be asked for only
        # so much. The checksums then throw out what it lets through.
        rate = np.clip(np.exp(-np.count_nonzero(searched.training) / 2), FALSE_ALARM_RATE, 1e-3)
        tail = _USUAL_SYMBOLS * header_format.symbol_len
        self.detector = FrameDetector(
            searched, self.antennas, max_cfo=max_cfo, false_alarm_rate=rate, tail=tail
        )
        self._receiver = lru_cache(128)(self._make_receiver)
        self._history = History(self.antennas)
        self._waiting: deque[Burst] = deque()
        self._dropped = self._preamble_end = 0

    @abstractmethod
    def _read_headers(self, symbols: np.ndarray, variance: np.ndarray) -> list[Header | None]:
        """The header, if it is a possible one, in each row of soft symbols (frames, fft_len)."""

    @abstractmethod
    def _grid(self, mode: Any, symbols: int) -> FrameFormat:
        """Training, header and so many payload symbols."""

    @abstractmethod
    def _read_payloads(
        self, bursts: list[Burst], symbols: np.ndarray, variance: np.ndarray
    ) -> None:
        """Fill in the packets' data, from soft symbols (bursts, payload symbols, fft_len)."""

    def _occupied(self, headers: list[Header], fmt: FrameFormat) -> np.ndarray:
        """(headers, data symbols, fft_len): false where a packet leaves a longer grid empty."""
        ends = self.header_format.symbol_count + np.array([header.symbols for header in headers])
        return (fmt.payload_symbols < ends[:, None])[..., None].repeat(fmt.fft_len, axis=2)

    def _explain(self, failed: list[Burst]) -> None:
        """A last look at the packets that have failed, while their samples are at hand."""

    def reset(self) -> None:
        super().reset()
        self.detector.reset()
        self._history.reset()
        self._waiting.clear()
        self._dropped = self._preamble_end = 0

    def interrupt(self, lost: int = 0) -> None:
        self.detector.interrupt(lost)
        self._history.breaks.append(Break(self._history.end, lost))

    @property
    def oldest(self) -> int:
        return self._oldest_cut() - self._lead

    def _oldest_cut(self) -> int:
        waiting = [self._waiting[0].cut] if self._waiting else []
        return min([self.detector.oldest, *waiting])

    def _feed(self, samples: np.ndarray) -> list[Packet]:
        self._history.borrow(samples)
        return self._advance(self.detector.feed(samples))

    def finish(self) -> list[Packet]:
        self._history.ended = True
        return self._advance(self.detector.finish())

    def _advance(self, found: Detections) -> list[Packet]:
        self.lost.update([SAMPLES_LOST] * (self.detector.dropped - self._dropped))
        self._dropped = self.detector.dropped
        if len(found):
            self._receive_headers(found)
        due = []
        while self._waiting and (
            self._waiting[0].packet.reason == OVERRUN or self._history.reaches(self._waiting[0].end)
        ):
            due.append(self._waiting.popleft())
        self._receive_payloads([burst for burst in due if self._is_whole(burst)], thorough=False)
        if failed := [burst for burst in due if not burst.packet.crc_ok]:
            self._estimate_from_headers(failed)
            self._explain(failed)
            again = [b for b in failed if b.header.sure and b.packet.reason == BAD_CHECKSUM]
            self._receive_payloads(list(filter(self._keeps_its_power, again)), thorough=True)
        self._history.release(self._oldest_cut())
        packets = [burst.packet for burst in due if burst.packet.crc_ok or burst.header.sure]
        self.lost.update([BAD_HEADER] * (len(due) - len(packets)))
        return packets

    def _receive_headers(self, found: Detections) -> None:
        bursts = self._bursts(found, np.arange(len(found)), thorough=False)
        if doubtful := [n for n, burst in enumerate(bursts) if not (burst and burst.header.sure)]:
            again = self._bursts(found, np.array(doubtful), thorough=True)
            for number, burst in zip(doubtful, again, strict=True):
                bursts[number] = burst or bursts[number]
        self.lost.update([BAD_HEADER] * bursts.count(None))
        for burst in filter(None, bursts):
            if burst.cut < self._preamble_end:
                burst.header = burst.header._replace(sure=False)
            elif burst.header.sure:
                self._preamble_end = min(burst.end, burst.cut + self._longest_preamble)
            self._waiting.append(burst)
            # This bounds how often false lengths can have the same samples decoded.
            if len(self._waiting) > _MOST_OVERLAPS:
                earlier = self._waiting[-1 - _MOST_OVERLAPS]
                if earlier.end > burst.cut:
                    earlier.packet.reason = OVERRUN

    def _bursts(self, found: Detections, chosen: np.ndarray, thorough: bool) -> list[Burst | None]:
        fmt, frames = self.header_format, found.frames[chosen]
        cfo = None if thorough else _prefix_offsets(fmt, frames)
        result = self._receiver(None, 0, thorough).process_known(frames, cfo)
        headers = self._read_headers(*(cells[:, 0] for cells in soft_symbols(result)))
        cfo = result.cfo[:, 0] + found.removed_cfo[chosen]
        columns = (result.valid, found.start[chosen], found.cut[chosen], cfo)
        dc = np.concatenate([self._history.read(cut, cut + 1) for cut in columns[2].tolist()])
        with np.errstate(invalid="ignore"):
            dc -= frames[:, 0]
        dc = [row if used else None for row, used in zip(dc, dc.any(axis=1), strict=True)]
        rows = zip(headers, *(column.tolist() for column in columns), dc, strict=True)
        bursts: list[Burst | None] = []
        for header, valid, start, cut, offset, own_dc in rows:
            length = fmt.frame_len + (header.symbols if header else 0) * fmt.symbol_len
            if not (valid and header) or 2 * length * self.antennas > MAX_FRAME_SAMPLES:
                bursts.append(None)
                continue
            first = max(start - self._lead, 0)
            packet = Packet(
                start=first,
                length=start + length - first,
                reason=BAD_CHECKSUM,
                cfo=offset,
                fields=header.fields,
            )
            bursts.append(Burst(packet, header, start, cut, cut + length, own_dc))
        return bursts

    def _is_whole(self, burst: Burst) -> bool:
        """Whether all its samples are there. If not, its packet is given the reason."""
        history, slack = self._history, self.header_format.cp_len
        if burst.packet.reason == OVERRUN:
            return False
        if any(burst.cut + slack < at < burst.end - slack for at, _ in history.breaks):
            burst.packet.reason = SAMPLES_LOST
        elif burst.end > history.end + slack:
            burst.packet.reason = CUT_SHORT
        return burst.packet.reason == BAD_CHECKSUM

    def _keeps_its_power(self, burst: Burst) -> bool:
        """A signal that stops before its stated end is not worth the slow try."""
        length = self.header_format.frame_len
        first, last = (
            self._history.read(at, at + length) for at in (burst.cut, burst.end - length)
        )
        return bool(np.vdot(last, last).real > _DEEPEST_FADE * np.vdot(first, first).real)

    def _receive_payloads(self, bursts: list[Burst], thorough: bool) -> None:
        groups: dict[tuple[Any, int], list[Burst]] = defaultdict(list)
        for burst in bursts:
            groups[burst.header.mode, _grid_length(burst.header.symbols)].append(burst)
        for key, group in groups.items():
            receiver = self._receiver(*key, thorough)
            count = max(_BATCH_SAMPLES // (receiver.format.frame_len * self.antennas), 1)
            for first in range(0, len(group), count):
                self._receive_batch(receiver, group[first : first + count])

    def _make_receiver(self, mode: Any, symbols: int, thorough: bool) -> GridReceiver:
        return GridReceiver(
            self._grid(mode, symbols) if symbols else self.header_format,
            self.array,
            refine=thorough,
            directions=thorough or bool(symbols),
            # An offset can put a carrier at DC, where unscrambled payload has a steady mean.
            remove_dc=not symbols,
        )

    def _estimate_from_headers(self, bursts: list[Burst]) -> None:
        """Only the header is known to be the sender's, where the payload has failed."""
        receiver = self._receiver(None, 0, True)
        result = self._process(receiver, bursts)[1]
        for burst, estimates in zip(bursts, _estimates(receiver, result, bursts), strict=True):
            if math.isfinite(estimates[0]):
                packet = burst.packet
                packet.cfo, packet.snr_db, packet.doa, packet.channel = estimates

    def _process(
        self, receiver: GridReceiver, bursts: list[Burst], occupied: np.ndarray | None = None
    ) -> tuple[np.ndarray, UplinkResult]:
        """The bursts' frames on this receiver's grid, and what it makes of them."""
        frames = self._frames(bursts, receiver.format.frame_len)
        cfo = np.array([[burst.packet.cfo] for burst in bursts])
        return frames, receiver.process_known(frames, cfo, occupied)

    def _frames(self, bursts: list[Burst], length: int) -> np.ndarray:
        frames = np.empty((len(bursts), length, self.antennas), np.complex64)
        for frame, burst in zip(frames, bursts, strict=True):
            samples = self._history.read(burst.cut, min(burst.end, burst.cut + length))
            frame[: len(samples)] = samples if burst.dc is None else samples - burst.dc
            frame[len(samples) :] = 0
        return frames

    def _receive_batch(self, receiver: GridReceiver, bursts: list[Burst]) -> None:
        fmt = receiver.format
        occupied = self._occupied([burst.header for burst in bursts], fmt)
        frames, result = self._process(receiver, bursts, occupied)
        first = np.searchsorted(fmt.payload_symbols, self.header_format.symbol_count)
        rows = slice(first, first + max(burst.header.symbols for burst in bursts))
        symbols, variance = (cells[:, rows] for cells in soft_symbols(result))
        self._read_payloads(bursts, symbols, np.where(occupied[:, rows], variance, 0))
        all_estimates = _estimates(receiver, result, bursts)
        for burst, frame, estimates in zip(bursts, frames, all_estimates, strict=True):
            packet = burst.packet
            if packet.crc_ok:  # Only then is it known that the whole grid was this sender's.
                packet.reason = ""
                packet.cfo, packet.snr_db, packet.doa, packet.channel = estimates
            elif not np.isfinite(frame).all():
                packet.reason, packet.data = NOT_FINITE, b""


def soft_symbols(result: UplinkResult) -> tuple[np.ndarray, np.ndarray]:
    """The one user's symbols and their noise, both (frames, data symbols, fft_len)."""
    assert result.symbols is not None and result.noise_variance is not None
    return result.symbols[:, 0], result.noise_variance[:, 0]


def _grid_length(symbols: int) -> int:
    """8, 16, 24, 32, 48, 64, 96 and so on: so few that packets of any lengths share a batch."""
    step = max(1 << max((symbols - 1).bit_length() - 2, 0), _SHORTEST_GRID)
    return -(-symbols // step) * step


def _prefix_offsets(fmt: FrameFormat, frames: np.ndarray) -> np.ndarray:
    """(frames, 1): from the later half of each prefix, which echoes of the last symbol spare."""
    places = (fmt.body_starts[:, None] - 1 - np.arange(max(fmt.cp_len // 2, 1))).ravel()
    early, late = (frames.take(places + lag, axis=1) for lag in (0, fmt.fft_len))
    with np.errstate(all="ignore"):
        turns = (early.conj() * late).sum(axis=(1, 2))
    return np.nan_to_num(np.angle(turns))[:, None] / (2 * np.pi)


def _estimates(
    receiver: GridReceiver, result: UplinkResult, bursts: list[Burst]
) -> Iterator[tuple[float, float, float, np.ndarray]]:
    """Offset, SNR, direction and frequency response. That counts delays from each one's start."""
    fmt, leads = receiver.format, np.array([burst.start - burst.cut for burst in bursts])
    advance = phasors_of_cycles(np.outer(leads, np.fft.fftfreq(fmt.fft_len, 1)))
    advance *= fmt.reference[0].any(axis=0) | fmt.data[0].any(axis=0)
    responses = receiver.responses(result.channel)[:, 0] * advance[..., None]
    columns = (result.cfo[:, 0], result.snr_db[:, 0], first_directions(result, 0))
    return zip(*(column.tolist() for column in columns), responses, strict=True)
