"""The part of a carrier that some users share, cut out at a rate that just holds it.

The back end's work then follows the width of a grant and not that of the carrier.
"""

import numpy as np
import scipy.fft

from .cell import PRB_CARRIERS, Cell
from .slots import FFT_STEP, SlotLayout

#: A slot is as long as so many FFTs, so in its transform a subcarrier spans so many bins.
SLOT_FFTS = 15
# Subcarriers kept on either side, for the sidelobes of the outermost ones.
_GUARD = 16


def sharing_users(cell: Cell) -> list[list[int]]:
    """The users, in groups that have no resource block in common."""
    groups: list[list[int]] = []
    end = 0
    for k, grant in sorted(enumerate(cell.users), key=lambda entry: entry[1].first_prb):
        if grant.first_prb >= end:
            groups.append([])
        groups[-1].append(k)
        end = max(end, grant.end_prb)
    return [sorted(group) for group in groups]


class Band:
    def __init__(self, carrier: SlotLayout, users: list[int]) -> None:
        self.users, cell = users, carrier.cell.band(users)
        steps = -(-(cell.carrier_prbs * PRB_CARRIERS + 2 * _GUARD) // FFT_STEP)
        fft_len = min(FFT_STEP * scipy.fft.next_fast_len(steps, real=True), carrier.fft_len)
        self.layout = layout = SlotLayout(cell, fft_len * carrier.spacing)
        pilots = min(grant.prbs for grant in cell.users) * PRB_CARRIERS // 2
        self.format = layout.frame_format(channel_taps=min(layout.cp_len, pilots))
        bins = np.rint(scipy.fft.fftfreq(SLOT_FFTS * fft_len) * SLOT_FFTS * fft_len).astype(int)
        self._bins = bins + SLOT_FFTS * (cell.centre - carrier.cell.centre)
        self._delay = np.exp(-2j * np.pi * bins / len(bins)).astype(np.complex64)[:, None]
        lengths = layout.prefixes + fft_len
        self._phases = layout.carrier_phase.conj().repeat(lengths, axis=1)[..., None]

    def frames(self, spectra: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Frames without the carrier phase, from the slots' `spectra` (slots, bins, antennas)."""
        own = spectra.take(self._bins, axis=1, mode="wrap")
        own *= self._delay
        frames = scipy.fft.ifft(own, axis=1, overwrite_x=True)[:, : self.layout.frame_len]
        return frames * self._phases[numbers]
