"""The blocks of our own packet link."""

from collections.abc import Sequence

import numpy as np

from ..errors import check_integer
from ..frontend.detector.detector import Detections
from ..geometry import Array
from ..limits import MAX_FRAME_SAMPLES
from ..links.packet import PacketLink, PacketTransmitter
from ..links.packet.code import Piece
from ..receivers.base import Receiver
from ..receivers.result import Result
from ..waveform.format import FormatLike
from .estimates import EstimateReporter
from .link import LinkBlock, LinkCore
from .pdu_source import PduSource
from .tags import DROPPED_FRAMES, FRAME_CUT, FRAME_START, LENGTH, dicts_to_pmts, symbol

_BATCH_SAMPLES = 1 << 16
_ESTIMATES = "estimates"


class packet_transmitter(PduSource):
    """Each user's PDUs in; each user's frames out, in step and under length tags.

    With `user`, it is that one user of the format alone, for a radio of its own.
    """

    def __init__(
        self,
        fmt: FormatLike,
        rate: str = "1/2",
        *,
        user: int | None = None,
        gap: int = 0,
        length_tag: str = LENGTH,
        gain_db: float = 0.0,
    ) -> None:
        transmitter = PacketTransmitter(fmt, rate)
        count = len(transmitter.room)
        users = list(range(count)) if user is None else [check_integer("user", user, 0, count - 1)]
        gap = check_integer("gap", gap, 0, MAX_FRAME_SAMPLES // count)
        batch = max(1, _BATCH_SAMPLES // (transmitter.format.frame_len + gap))
        super().__init__("packet_transmitter", len(users), batch, gap, length_tag, gain_db)
        self.transmitter, self._users = transmitter, users

    def _pieces(self, user: int, data: bytes) -> Sequence[Piece]:
        return self.transmitter.pieces(self._users[user], data)

    def _modulate(self, pieces: list[list[Piece]]) -> np.ndarray:
        silent: list[list[Piece]] = [[]] * self._users[0]
        return self.transmitter.modulate(silent + pieces)[..., self._users]


class packet_receiver(LinkBlock):
    """Snapshots in; every user's packets out as PDUs, and each frame's `estimates`.

    The arguments are those of `links.PacketLink`.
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
        link = PacketLink(fmt, array, receiver, max_cfo=max_cfo, sample_rate=sample_rate)
        super().__init__(link, _PacketCore(link))


class _PacketCore(LinkCore):
    ports = (*LinkCore.ports, _ESTIMATES)

    def __init__(self, link: PacketLink) -> None:
        super().__init__(link)
        self._reporter = EstimateReporter(link.format, link.sample_rate)
        link.on_frames = self._publish_estimates

    def _publish_estimates(self, found: Detections, result: Result) -> None:
        if self._subscribed(_ESTIMATES):
            frame_tags = [
                {FRAME_START: start, FRAME_CUT: cut, DROPPED_FRAMES: dropped}
                | self._radio_tags(start, found.frames.shape[1])
                for start, cut, dropped in np.stack(
                    [found.start, found.cut, found.dropped], 1
                ).tolist()
            ]
            for message in dicts_to_pmts(self._reporter.report(result, frame_tags)):
                self.gateway.message_port_pub(symbol(_ESTIMATES), message)
        self._reporter.count(result)
