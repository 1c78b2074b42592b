"""Detector, any of the five receivers, and the decoder of each user's packets."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ...errors import InputError, check_choice
from ...frontend.detector import Detections, FrameDetector, remaining_cfo
from ...geometry import Array
from ...receivers.base import Receiver
from ...receivers.cfo_doa import CfoDoaReceiver
from ...receivers.grid import GridReceiver
from ...receivers.hst import HstReceiver
from ...receivers.interleaved import InterleavedReceiver
from ...receivers.mmwave import MmwaveReceiver
from ...receivers.result import Result
from ...receivers.uplink import UplinkReceiver
from ...waveform.format import FormatLike, FrameFormat
from ...waveform.transmitter import Transmitter
from ..base import BAD_CHECKSUM, SAMPLES_LOST, Link, Packet, first_directions, link_array
from .code import MAX_PACKET_BYTES, FrameCode, Piece, packet_format
from .retry import GuidedReceiver

#: Each is made from the format, the array, and how far to search for offsets where it can.
RECEIVERS: dict[str, Callable[[FrameFormat, Array, float], Receiver]] = {
    "uplink": lambda fmt, array, reach: UplinkReceiver(fmt, array, max_cfo=reach),
    "hst": lambda fmt, array, _: HstReceiver(fmt, array),
    "interleaved": lambda fmt, array, _: InterleavedReceiver(fmt, array.antennas),
    "cfo-doa": lambda fmt, array, _: CfoDoaReceiver(fmt, array),
    "mmwave": lambda fmt, array, _: MmwaveReceiver(fmt, array.antennas),
}
_INCOMPLETE = "a packet lacked some of its frames"
#: By frame, for those in which a user was heard: the piece and its rate, if it passed its check.
_Outcomes = dict[int, tuple[Piece, str] | None]


@dataclass
class _Unfinished:
    packet: Packet  #: from its first frame
    fragments: int
    data: bytearray


class PacketLink(Link):
    """Receives what a `PacketTransmitter` sends, at any of its rates.

    `array` may be a number of antennas on a line, half a wavelength apart. `receiver` is the name
    of one of the five, or a receiver object with options of your own. A packet of several frames
    has the estimates of its first.
    """

    def __init__(
        self,
        fmt: FormatLike,
        array: Array | int = 1,
        receiver: str | Receiver = "uplink",
        *,
        max_cfo: float = 0.5,
        sample_rate: float | None = None,
    ) -> None:
        self.format = fmt = packet_format(fmt)
        array = link_array(array)
        super().__init__(array.antennas, fmt.fft_len, sample_rate)
        self.detector = FrameDetector(fmt, self.antennas, max_cfo=max_cfo)
        reach = remaining_cfo(self.detector.max_cfo, len(fmt.users))
        if not isinstance(receiver, Receiver):
            receiver = RECEIVERS[check_choice("receiver", receiver, RECEIVERS)](fmt, array, reach)
        if receiver.format != fmt or receiver.antennas != self.antennas:
            raise InputError("the receiver must have the link's format and number of antennas")
        self.receiver = receiver
        self._codes = [FrameCode(*user) for user in enumerate(Transmitter(fmt).capacity_bits)]
        if not any(code.block_bytes for code in self._codes):
            raise InputError("this format's frames are too small for packets; add data symbols")
        # The other receivers have channel models of their own, which a plain grid's would undo.
        can_retry = isinstance(receiver, GridReceiver) and fmt.data_symbols > 1
        can_retry &= all(code.block_bytes for code in self._codes)
        self._guided = GuidedReceiver(fmt, array, reach) if can_retry else None
        #: Called with each batch of frames, and the receiver's result for them.
        self.on_frames: Callable[[Detections, Result], None] | None = None
        self._unfinished: dict[int, _Unfinished] = {}
        self._dropped = 0

    def reset(self) -> None:
        super().reset()
        self.detector.reset()
        self.receiver.reset()
        self._unfinished.clear()
        self._dropped = 0

    def interrupt(self, lost: int = 0) -> None:
        self.detector.interrupt(lost)
        self.receiver.reset()

    @property
    def oldest(self) -> int:
        return min([self.detector.oldest, *(u.packet.start for u in self._unfinished.values())])

    def _feed(self, samples: np.ndarray) -> list[Packet]:
        return self._receive(self.detector.feed(samples))

    def finish(self) -> list[Packet]:
        packets = self._receive(self.detector.finish())
        self.lost.update([_INCOMPLETE] * len(self._unfinished))
        self._unfinished.clear()
        return packets

    def _receive(self, found: Detections) -> list[Packet]:
        self.lost.update([SAMPLES_LOST] * (self.detector.dropped - self._dropped))
        self._dropped = self.detector.dropped
        if not len(found):
            return []
        result = self.receiver.process(found.frames)
        decoded = self._decode(found.frames, result)
        result.cfo += found.removed_cfo[:, None]
        if self.on_frames:
            self.on_frames(found, result)
        self.lost.update(["an invalid frame"] * int(np.count_nonzero(~result.valid)))
        packets = [p for user in enumerate(decoded) for p in self._packets(*user, found, result)]
        return sorted(packets, key=lambda packet: packet.start + packet.length)

    def _decode(self, frames: np.ndarray, result: Result) -> list[_Outcomes]:
        llrs = [result.llrs(self.format, user) for user in range(len(self._codes))]
        decoded: list[_Outcomes] = []
        for code, soft, cfo in zip(self._codes, llrs, result.cfo.T, strict=True):
            heard = np.flatnonzero(result.valid & np.isfinite(cfo) & bool(code.block_bytes))
            decoded.append(dict(zip(heard.tolist(), code.decode(soft[heard]), strict=True)))
        if self._guided:
            self._retry(self._guided, frames, result.cfo, llrs, decoded)
        return decoded

    def _retry(
        self,
        guided: GuidedReceiver,
        frames: np.ndarray,
        cfo: np.ndarray,
        llrs: list[np.ndarray],
        decoded: list[_Outcomes],
    ) -> None:
        for shift in guided.shifts:
            failed = sorted({frame for own in decoded for frame in own if own[frame] is None})
            if not failed:
                return
            has_failed = [[own.get(frame, True) is None for own in decoded] for frame in failed]
            tried = frames[failed], cfo[failed] + shift * np.array(has_failed)
            first = guided.unguided(*tried) if shift else [soft[failed] for soft in llrs]
            bits = list(map(FrameCode.likeliest_bits, self._codes, first))
            columns = self._codes, guided(*tried, bits), decoded, np.transpose(has_failed)
            for code, soft, own, again in zip(*columns, strict=True):
                own.update(zip(compress(failed, again), code.decode(soft[again]), strict=True))

    def _packets(
        self, user: int, decoded: _Outcomes, found: Detections, result: Result
    ) -> list[Packet]:
        heard = list(decoded)
        doa = first_directions(result, user)
        columns = (found.start, result.cfo[:, user], result.snr_db[:, user], doa)
        packets = []
        for outcome, *row in zip(
            decoded.values(), *(c[heard].tolist() for c in columns), strict=True
        ):
            start, cfo, snr_db, angle = row
            packet = Packet(
                start=start,
                length=self.format.frame_len,
                user=user,
                cfo=cfo,
                snr_db=snr_db,
                doa=angle,
            )
            if outcome is None:
                packet.reason = BAD_CHECKSUM
                packets.append(packet)
            elif whole := self._reassemble(packet, *outcome):
                packets.append(whole)
        return packets

    def _reassemble(self, frame: Packet, piece: Piece, rate: str) -> Packet | None:
        """The packet that `piece` completes, if it completes one."""
        begun = self._unfinished.pop(frame.user, None)
        expected = begun and (begun.packet.fields["sequence"], begun.fragments)
        if begun and (
            expected != (piece.sequence, piece.fragment)
            or len(begun.data) + len(piece.data) > MAX_PACKET_BYTES
        ):
            self.lost[_INCOMPLETE] += 1
            begun = None
        if begun is None:
            if piece.fragment:
                return None
            frame.fields = {"sequence": piece.sequence, "final": piece.final, "rate": rate}
            begun = _Unfinished(frame, 0, bytearray())
        begun.fragments += 1
        begun.data += piece.data
        if piece.more:
            self._unfinished[frame.user] = begun
            return None
        packet = begun.packet
        packet.crc_ok, packet.data = True, bytes(begun.data)
        packet.length = frame.start + frame.length - packet.start
        return packet
