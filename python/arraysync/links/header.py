"""Links whose header tells the payload's length: one pass for headers, and one for payloads."""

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
_MOST_OVERLAPS = 8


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
    dc: np.ndarray  #: (antennas,): the offset that the detector took out of the header


class HeaderLink(Link):
    """Subclasses describe the grids, and turn soft symbols into headers and bytes.

    Every header is searched for and read on its own, so a false length never hides a packet.
    The back end's slow second try is kept for the headers and payloads that fail their checks.
    """

    def __init__(
        self,
        header_format: FrameFormat,
        array: Array | int,
        max_cfo: float,
        sample_rate: float | None,
        lead: int = 0,
        false_alarm_rate: float = FALSE_ALARM_RATE,
    ) -> None:
        """A packet begins `lead` samples before its grid."""
        self.array = link_array(array)
        super().__init__(self.array.antennas, header_format.fft_len, sample_rate)
        self.header_format, self._lead = header_format, lead
        self.detector = FrameDetector(
            header_format, self.antennas, max_cfo=max_cfo, false_alarm_rate=false_alarm_rate
        )
        self._receiver = lru_cache(128)(self._make_receiver)
        self._history = History(self.antennas)
        self._waiting: deque[Burst] = deque()
        self._dropped = 0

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
        self._dropped = 0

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
        self._receive_payloads([burst for burst in due if self._is_whole(burst)], recover=False)
        if failed := [burst for burst in due if burst.header.sure and not burst.packet.crc_ok]:
            self._explain(failed)
            again = [burst for burst in failed if burst.packet.reason == BAD_CHECKSUM]
            self._receive_payloads(again, recover=True)
        self._history.release(self._oldest_cut())
        packets = [burst.packet for burst in due if burst.packet.crc_ok or burst.header.sure]
        self.lost.update([BAD_HEADER] * (len(due) - len(packets)))
        return packets

    def _receive_headers(self, found: Detections) -> None:
        bursts = self._bursts(found, np.arange(len(found)), recover=False)
        if doubtful := [n for n, burst in enumerate(bursts) if not (burst and burst.header.sure)]:
            again = self._bursts(found, np.array(doubtful), recover=True)
            for number, burst in zip(doubtful, again, strict=True):
                bursts[number] = burst or bursts[number]
        self.lost.update([BAD_HEADER] * bursts.count(None))
        for burst in filter(None, bursts):
            self._waiting.append(burst)
            # This bounds how often false lengths can have the same samples decoded.
            if len(self._waiting) > _MOST_OVERLAPS:
                earlier = self._waiting[-1 - _MOST_OVERLAPS]
                if earlier.end > burst.cut:
                    earlier.packet.reason = OVERRUN

    def _bursts(self, found: Detections, chosen: np.ndarray, recover: bool) -> list[Burst | None]:
        fmt, receiver = self.header_format, self._receiver(None, 0, recover)
        result = receiver.process(found.frames[chosen])
        headers = self._read_headers(result.symbols[:, 0, 0], result.noise_variance[:, 0, 0])
        result.cfo += found.removed_cfo[chosen, None]
        starts, cuts = found.start[chosen], found.cut[chosen]
        rows = zip(
            *(headers, result.valid, starts.tolist(), cuts.tolist(), found.frames[chosen, 0]),
            _estimates(receiver, result, starts - cuts),
            strict=True,
        )
        bursts: list[Burst | None] = []
        for header, valid, start, cut, without_dc, estimates in rows:
            length = fmt.frame_len + (header.symbols if header else 0) * fmt.symbol_len
            if not (valid and header) or 2 * length * self.antennas > MAX_FRAME_SAMPLES:
                bursts.append(None)
                continue
            first = max(start - self._lead, 0)
            packet = Packet(
                start=first,
                length=start + length - first,
                reason=BAD_CHECKSUM,
                fields=header.fields,
            )
            packet.cfo, packet.snr_db, packet.doa, packet.channel = estimates
            dc = self._history.read(cut, cut + 1)[0] - without_dc
            bursts.append(Burst(packet, header, start, cut, cut + length, dc))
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

    def _receive_payloads(self, bursts: list[Burst], recover: bool) -> None:
        groups: dict[tuple[Any, int], list[Burst]] = defaultdict(list)
        for burst in bursts:
            # Grids come in few lengths, so that packets of any lengths share a batch.
            symbols = max(1 << (burst.header.symbols - 1).bit_length(), _SHORTEST_GRID)
            groups[burst.header.mode, symbols].append(burst)
        for key, group in groups.items():
            receiver = self._receiver(*key, recover)
            count = max(_BATCH_SAMPLES // (receiver.format.frame_len * self.antennas), 1)
            for first in range(0, len(group), count):
                self._receive_batch(receiver, group[first : first + count])

    def _make_receiver(self, mode: Any, symbols: int, recover: bool) -> GridReceiver:
        fmt = self._grid(mode, symbols) if symbols else self.header_format
        # An offset can put a carrier at DC, where unscrambled payload has a steady mean.
        return GridReceiver(fmt, self.array, recover=recover, remove_dc=not symbols)

    def _frames(self, bursts: list[Burst], length: int) -> np.ndarray:
        frames = np.zeros((len(bursts), length, self.antennas), np.complex64)
        for frame, burst in zip(frames, bursts, strict=True):
            samples = self._history.read(burst.cut, min(burst.end, burst.cut + length))
            frame[: len(samples)] = samples - burst.dc if burst.dc.any() else samples
        return frames

    def _receive_batch(self, receiver: GridReceiver, bursts: list[Burst]) -> None:
        fmt = receiver.format
        frames = self._frames(bursts, fmt.frame_len)
        cfo = np.array([[burst.packet.cfo] for burst in bursts])
        occupied = self._occupied([burst.header for burst in bursts], fmt)
        result = receiver.process_known(frames, cfo, occupied)
        first = np.searchsorted(fmt.payload_symbols, self.header_format.symbol_count)
        rows = slice(first, first + max(burst.header.symbols for burst in bursts))
        variance = np.where(occupied[:, rows], result.noise_variance[:, 0, rows], 0)
        self._read_payloads(bursts, result.symbols[:, 0, rows], variance)
        leads = np.array([burst.start - burst.cut for burst in bursts])
        all_estimates = _estimates(receiver, result, leads)
        for burst, frame, estimates in zip(bursts, frames, all_estimates, strict=True):
            packet = burst.packet
            if packet.crc_ok:  # Only then is it known that the whole grid was this sender's.
                packet.reason = ""
                packet.cfo, packet.snr_db, packet.doa, packet.channel = estimates
            elif not np.isfinite(frame).all():
                packet.reason, packet.data = NOT_FINITE, b""


def _estimates(
    receiver: GridReceiver, result: UplinkResult, leads: np.ndarray
) -> Iterator[tuple[float, float, float, np.ndarray]]:
    """Offset, SNR, direction and frequency response, of frames cut `leads` before their start."""
    fmt = receiver.format
    advance = phasors_of_cycles(np.outer(leads, np.fft.fftfreq(fmt.fft_len)))
    advance *= fmt.reference[0].any(axis=0) | fmt.data[0].any(axis=0)
    responses = receiver.responses(result.channel)[:, 0] * advance[..., None]
    columns = (result.cfo[:, 0], result.snr_db[:, 0], first_directions(result, 0))
    return zip(*(column.tolist() for column in columns), responses, strict=True)
