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

    def __call__(self, frames: np.ndarray, numbers: np.ndarray) -> Blocks:
        """The blocks of those who send in the band's `frames`, in each of which somebody does."""
        cfo, reference = self._offsets(frames, numbers), self.band.layout.reference(numbers)
        first = self._quick.process_known(frames, cfo, reference=reference)
        blocks = self._decode(first, np.arange(len(frames)), np.ones(cfo.shape, bool))
        failed = np.ones(cfo.shape, bool)
        for place, block in blocks.items():
            failed[place] = block.data is None
        if not len(rows := np.flatnonzero(failed.any(axis=1))):
            return blocks

        frames, reference, failed = frames[rows], reference[rows], failed[rows]
        cfo, sends = self._joint_offsets(frames, reference)
        sends |= ~failed
        for row, user in np.argwhere(~sends).tolist():
            blocks.pop((rows[row], user), None)
        again = (sends & failed).any(axis=1)
        if again.any() and not self._dmrs_only:
            cfo = np.where(sends, cfo, np.nan)[again]
            second = self._thorough.process_known(frames[again], cfo, reference=reference[again])
            blocks |= self._decode(second, rows[again], failed[again])
        return blocks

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
