"""The blocks of the NR uplink."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from ..errors import InputError
from ..geometry import Array
from ..links.nr_pusch.cell import CellLike
from ..links.nr_pusch.link import NrPuschLink
from ..links.nr_pusch.transmitter import NrPuschTransmitter
from .link import LinkBlock
from .pdu_source import PduSource
from .tags import LENGTH

_BATCH_SAMPLES = 1 << 16


class nr_pusch_transmitter(PduSource):
    """Each user's PDUs in; each user's slots out, in step and numbered on from zero.

    A PDU fills as many transport blocks as it needs, and zeros fill up the last. A user without
    a PDU is silent in that slot. Each run of slots goes out under one length tag. `users`,
    the number of ports that Companion draws, is checked against the cell.
    """

    def __init__(
        self,
        cell: CellLike,
        sample_rate: float | None = None,
        *,
        users: int | None = None,
        length_tag: str = LENGTH,
        gain_db: float = 0.0,
    ) -> None:
        transmitter = NrPuschTransmitter(cell, sample_rate)
        batch = max(1, _BATCH_SAMPLES // transmitter.layout.frame_len)
        count = len(transmitter.cell.users)
        if users not in (None, count):
            raise InputError(f"the cell has {count} user(s), not {users}; set Users to {count}")
        super().__init__("nr_pusch_transmitter", count, batch, 0, length_tag, gain_db)
        self.transmitter, self._slot = transmitter, 0

    def _pieces(self, user: int, data: bytes) -> Sequence[bytes]:
        size = self.transmitter.block_bytes[user]
        return [data[n : n + size].ljust(size, b"\0") for n in range(0, len(data) or 1, size)]

    def _modulate(self, pieces: list[list[bytes]]) -> np.ndarray:
        slots, first = list(zip_longest(*pieces)), self._slot
        self._slot = (first + len(slots)) % self.transmitter.layout.slot_count
        return self.transmitter.modulate(slots, first)[None]


class nr_pusch_receiver(LinkBlock):
    """Snapshots in; every user's transport blocks out as PDUs.

    The arguments are those of `links.NrPuschLink`.
    """

    def __init__(
        self,
        cell: CellLike,
        array: Array | int = 1,
        sample_rate: float | None = None,
        method: str = "auto",
    ) -> None:
        super().__init__(NrPuschLink(cell, array, sample_rate, method))
