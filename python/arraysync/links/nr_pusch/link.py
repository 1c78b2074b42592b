"""A stream of snapshots to each user's transport blocks."""

import numpy as np

from ...blas import single_threaded_blas
from ...errors import check_choice
from ...frontend.conditioner import Conditioner
from ...frontend.detector.history import Break, History
from ...geometry import Array
from ..base import SAMPLES_LOST, Link, Packet, link_array
from .band import Band, users_by_band
from .cell import CellLike, as_cell
from .receiver import BandReceiver, Block
from .search import Slot, SlotSearch
from .slots import SlotLayout, native_rate

CRC_FAILED, CUT_OFF = "CRC failed", "slot cut off by the stream's start or end"
NO_USER = "DMRS too weak to tell whose it is"
_BATCH_SAMPLES = 1 << 21


class NrPuschLink(Link):
    """Finds the slots of `cell`, and decodes the block of each user who sends in one.

    A user whose DMRS is there gives a packet, good or not. So no packet at all means no DMRS.
    The sample rate is by default the carrier's usual one. With the method "dmrs-only", offsets come
    from the phase between DMRS symbols, for comparison.
    """

    METHODS = ("auto", "dmrs-only")

    @single_threaded_blas()
    def __init__(
        self,
        cell: CellLike,
        array: Array | int = 1,
        sample_rate: float | None = None,
        method: str = "auto",
    ) -> None:
        self.cell, array = as_cell(cell), link_array(array)
        self.method = check_choice("method", method, self.METHODS)
        self.layout = layout = SlotLayout(self.cell, native_rate(self.cell, sample_rate))
        super().__init__(array.antennas, layout.fft_len, sample_rate or layout.sample_rate)
        self._resampler = Conditioner(
            self.antennas, sample_rate=self.sample_rate, signal_rate=layout.sample_rate
        )
        self.fft_len = float(layout.fft_len * self._resampler.ratio)
        self._receivers = [
            BandReceiver(Band(layout, users), array, dmrs_only=method == "dmrs-only")
            for users in users_by_band(self.cell)
        ]
        self._history = History(self.antennas)
        self._search = SlotSearch(layout, self._history, self.antennas)
        self._batch = max(1, _BATCH_SAMPLES // (layout.frame_len * self.antennas))
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._resampler.reset()
        self._history.reset()
        self._search.reset()

    @property
    def oldest(self) -> int:
        return self._resampler.input_index(self._search.oldest)

    def interrupt(self, lost: int = 0) -> None:
        # The search needs no telling. The break only explains a block that fails.
        place = self._resampler.output_index(self._resampler.consumed)
        self._history.breaks.append(Break(max(place, self._history.end), lost))

    def _feed(self, samples: np.ndarray) -> list[Packet]:
        if self._resampler.changes_samples:
            samples = self._resampler.feed(samples)
        return self._advance(samples)

    def finish(self) -> list[Packet]:
        self._history.ended = True
        return self._advance(self._resampler.finish())

    @single_threaded_blas()
    @np.errstate(all="ignore")  # Silence and bad samples end as failed blocks, not as warnings.
    def _advance(self, samples: np.ndarray) -> list[Packet]:
        self._history.borrow(samples)
        layout, slots = self.layout, []
        while found := self._search.next():
            slots += found
        last_start = self._history.end - layout.frame_len
        whole = [s for s in slots if -layout.fft_len < s.start < last_start + layout.fft_len]
        if len(whole) < len(slots):
            self.lost[CUT_OFF] += len(slots) - len(whole)
        count = -(-len(whole) // self._batch)  # Equal batches, since a small one costs as much.
        batches = (
            whole[n * len(whole) // count : (n + 1) * len(whole) // count] for n in range(count)
        )
        packets = [packet for batch in batches for packet in self._receive(batch)]
        self._history.release(self._search.oldest)
        return packets

    def _receive(self, slots: list[Slot]) -> list[Packet]:
        found = []
        for receiver in self._receivers:
            band = receiver.band
            if busy := [slot for slot in slots if any(slot.users[k] for k in band.users)]:
                frames = band.frames(self._history, busy, self.antennas)
                blocks = receiver(frames, busy)
                found += [(busy[row], band.users[k], block) for (row, k), block in blocks.items()]
        if unanswered := len(slots) - len({slot for slot, *_ in found}):
            self.lost[NO_USER] += unanswered
        return [self._packet(*entry) for entry in sorted(found)]

    def _packet(self, slot: Slot, user: int, block: Block) -> Packet:
        excess, length = int(self.layout.excess[slot.number]), self.layout.frame_len
        broken = any(0 < at - slot.start < length for at, _ in self._history.breaks)
        return Packet(
            start=self._resampler.input_index(slot.start - excess),
            length=self._resampler.input_index(length + excess),
            user=user,
            crc_ok=block.data is not None,
            data=block.data or b"",
            reason="" if block.data else SAMPLES_LOST if broken else CRC_FAILED,
            cfo=block.cfo,
            snr_db=block.snr_db,
            doa=block.doa,
            fields={"slot": slot.number, "rnti": self.cell.users[user].rnti},
        )
