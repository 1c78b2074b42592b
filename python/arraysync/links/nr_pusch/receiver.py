"""The slots of one band to its users' transport blocks, on the shared back end."""

from typing import NamedTuple

import numpy as np

from ...backend.demap import llrs
from ...geometry import Array
from ...receivers.grid import GridReceiver
from ...receivers.result import Result
from ..base import first_directions
from .band import Band
from .cell import PRB_CARRIERS
from .joint_offsets import JointOffsets
from .mcs import points
from .offsets import DmrsOffsets
from .search import Slot
from .transport import TransportCoder


class Block(NamedTuple):
    data: bytes | None  #: None where a CRC failed
    cfo: float
    snr_db: float
    doa: float


#: By the slot's place in the batch and the user's in the band.
Blocks = dict[tuple[int, int], Block]


class BandReceiver:
    """A first pass does the least that most slots need. Where a CRC fails, a second fits all users'
    offsets together, learns from its decisions, and follows channels that fade.

    With `dmrs_only` there is only the first, on the usual estimate of the offsets.
    """

    def __init__(self, band: Band, array: Array, dmrs_only: bool = False) -> None:
        self.band, grants, self._dmrs_only = band, band.layout.cell.users, dmrs_only
        modulations = [grant.modulation for grant in grants]
        self._quick, self._thorough = (
            GridReceiver(
                band.format, array, modulations, refine=refine, in_band=True, remove_dc=False
            )
            for refine in (False, True)
        )
        self._offsets = DmrsOffsets(band.layout, halves=not dmrs_only)
        self._joint_offsets = JointOffsets(band.format)
        self._coders = [TransportCoder(grant) for grant in grants]

    def __call__(self, frames: np.ndarray, slots: list[Slot]) -> Blocks:
        """The blocks of those who send in the band's `frames` of these slots."""
        band, numbers = self.band, np.array([slot.number for slot in slots])
        cfo, reference = self._offsets(frames, numbers), band.layout.reference(numbers)
        first = self._quick.process_known(frames, cfo, reference=reference)
        blocks = self._decode(first, np.arange(len(frames)), np.ones(cfo.shape, bool))
        failed = np.ones(cfo.shape, bool)
        for place, block in blocks.items():
            failed[place] = block.data is None
        # The search may miss a user under another's leakage, or take the one for the other.
        sends = ~failed | np.array([slot.users for slot in slots])[:, band.users] @ band.shares
        if len(rows := np.flatnonzero((sends & failed).any(axis=1))):
            cfo[rows], fits = self._joint_offsets(frames[rows], reference[rows])
            sends[rows] &= fits | ~failed[rows] | (band.shares.sum(axis=1) == 1)
        failed &= sends
        if len(rows := np.flatnonzero(failed.any(axis=1))) and not self._dmrs_only:
            cfo = np.where(sends, cfo, np.nan)[rows]
            second = self._thorough.process_known(frames[rows], cfo, reference=reference[rows])
            blocks |= self._decode(second, rows, failed[rows])
        return {place: block for place, block in blocks.items() if sends[place]}

    def _decode(self, result: Result, rows: np.ndarray, wanted: np.ndarray) -> Blocks:
        assert result.symbols is not None and result.noise_variance is not None
        blocks, layout = {}, self.band.layout
        for k, (coder, grant) in enumerate(zip(self._coders, layout.cell.users, strict=True)):
            if not len(sent := np.flatnonzero(wanted[:, k] & np.isfinite(result.cfo[:, k]))):
                continue
            symbols, variance = (
                grid[sent, k].reshape(len(sent), -1).take(layout.data_cells[k], axis=1)
                for grid in (result.symbols, result.noise_variance)
            )
            data, good = coder.decode(llrs(symbols, variance, points(grant.symbol_bits)))
            # The back end counts the noise of the whole band, and NR that of one subcarrier.
            gain_db = 10 * np.log10(layout.fft_len / (grant.prbs * PRB_CARRIERS))
            estimates = result.cfo[:, k], result.snr_db[:, k] + gain_db, first_directions(result, k)
            for n, own, crc_ok in zip(sent.tolist(), data, good.tolist(), strict=True):
                values = (float(estimate[n]) for estimate in estimates)
                blocks[int(rows[n]), k] = Block(own.tobytes() if crc_ok else None, *values)
        return blocks
