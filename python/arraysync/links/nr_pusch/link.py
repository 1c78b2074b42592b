"""A stream of snapshots to each user's transport blocks."""

import numpy as np
import scipy.fft

from ...backend.demap import llrs
from ...errors import check_choice
from ...frontend.conditioner import Conditioner
from ...frontend.detector.history import Break, History
from ...geometry import Array
from ...receivers.grid import GridReceiver
from ...receivers.result import Result
from ..base import SAMPLES_LOST, Link, Packet, first_directions, link_array
from .band import SLOT_FFTS, Band, sharing_users
from .cell import CellLike, as_cell
from .dmrs_only import dmrs_only_offsets
from .mcs import points
from .search import Slot, SlotSearch
from .slots import SlotLayout, native_rate
from .transport import TransportCoder

CRC_FAILED, NO_DMRS, CUT_OFF = "CRC failed", "no DMRS", "slot cut off by the stream's start or end"
_BATCH_SAMPLES = 1 << 20


class NrPuschLink(Link):
    """Finds the slots of `cell`, and decodes the block of each user who sends in one.

    The sample rate is by default the carrier's usual one. With the method "dmrs-only", offsets come
    from the phase between DMRS symbols, for comparison.
    """

    METHODS = ("auto", "dmrs-only")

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
        self._bands = [Band(layout, users) for users in sharing_users(self.cell)]
        self._receivers = [
            GridReceiver(b.format, array, modulations=[g.modulation for g in b.layout.cell.users])
            for b in self._bands
        ]
        self._coders = [TransportCoder(grant) for grant in self.cell.users]
        self._history = History(self.antennas)
        self._search = SlotSearch(layout, self._history, self.antennas)
        self._batch = max(1, _BATCH_SAMPLES // (layout.frame_len * self.antennas))
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._resampler.reset()
        self._history.reset()
        self._search.reset()
        self._found_any = False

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
        packets = self._advance(self._resampler.finish())
        if not self._found_any:
            self.lost[NO_DMRS] = max(1, self._history.end // self.layout.frame_len)
        return packets

    def _advance(self, samples: np.ndarray) -> list[Packet]:
        self._history.borrow(samples)
        layout, slots = self.layout, []
        while found := self._search.next():
            slots += found
            self._found_any = True
        last_start = self._history.end - layout.frame_len
        whole = [s for s in slots if -layout.fft_len < s.start < last_start + layout.fft_len]
        if len(whole) < len(slots):
            self.lost[CUT_OFF] += len(slots) - len(whole)
        batches = (whole[n : n + self._batch] for n in range(0, len(whole), self._batch))
        packets = [packet for batch in batches for packet in self._receive(batch)]
        self._history.release(self._search.oldest)
        return packets

    def _spectra(self, slots: list[Slot]) -> np.ndarray:
        """The transform of each whole slot, without a radio's DC offset and bad samples."""
        length = SLOT_FFTS * self.layout.fft_len
        samples = np.stack([self._history.read(start, start + length) for start, _ in slots])
        if not (good := np.isfinite(samples.view(np.float32))).all():
            samples.view(np.float32)[~good] = 0
        spectra = scipy.fft.fft(samples, axis=1, norm="forward", overwrite_x=True)
        spectra[:, 0] = 0
        return spectra

    def _receive(self, slots: list[Slot]) -> list[Packet]:
        spectra, numbers = self._spectra(slots), np.array([slot.number for slot in slots])
        packets = []
        for band, receiver in zip(self._bands, self._receivers, strict=True):
            frames, reference = band.frames(spectra, numbers), band.layout.reference(numbers)
            if self.method == "auto":
                result = receiver.process_known(frames, reference=reference)
            else:
                cfo = dmrs_only_offsets(band.layout, frames, numbers)
                result = receiver.process_known(frames, cfo, reference=reference)
            for k in range(len(band.users)):
                packets += self._decode(slots, band, result, k)
        return sorted(packets, key=lambda packet: (packet.start, packet.user))

    def _decode(self, slots: list[Slot], band: Band, result: Result, k: int) -> list[Packet]:
        assert result.symbols is not None and result.noise_variance is not None
        user, sent = band.users[k], np.flatnonzero(np.isfinite(result.cfo[:, k]))
        if not len(sent):
            return []
        symbols, variance = (
            grid[sent, k].reshape(len(sent), -1).take(band.layout.data_cells[k], axis=1)
            for grid in (result.symbols, result.noise_variance)
        )
        constellation = points(self.cell.users[user].symbol_bits)
        blocks, good = self._coders[user].decode(llrs(symbols, variance, constellation))
        directions, packets = first_directions(result, k), []
        for n, block, crc_ok in zip(sent.tolist(), blocks, good.tolist(), strict=True):
            start, number = slots[n]
            excess, end = int(self.layout.excess[number]), start + self.layout.frame_len
            broken = any(start < at < end for at, _ in self._history.breaks)
            packets.append(
                Packet(
                    start=self._resampler.input_index(start - excess),
                    length=self._resampler.input_index(self.layout.frame_len + excess),
                    user=user,
                    crc_ok=crc_ok,
                    data=block.tobytes() if crc_ok else b"",
                    reason="" if crc_ok else SAMPLES_LOST if broken else CRC_FAILED,
                    cfo=float(result.cfo[n, k]),
                    snr_db=float(result.snr_db[n, k]),
                    doa=float(directions[n]),
                    fields={"slot": number, "rnti": self.cell.users[user].rnti},
                )
            )
        return packets
