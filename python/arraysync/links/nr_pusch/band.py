"""The part of a carrier that some users share, cut out with an FFT that just holds it.

The back end's work then follows the width of a grant and not that of the carrier. Each symbol is
cut on its own, since a filter would make strangers on other resource blocks leak into the band.
"""

import numpy as np
import scipy.fft

from ...algebra import transform
from ...frontend.detector.history import History
from .cell import PRB_CARRIERS, SLOT_SYMBOLS, Cell
from .slots import FFT_STEP, SlotLayout

# Subcarriers kept on either side, for what an offset leaks from the outermost ones.
_GUARD = 16
# Windows open this share of the prefix early, for what filters spread before the first path.
_ADVANCE = 1 / 8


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


def slot_spectra(layout: SlotLayout, history: History, starts: list[int]) -> np.ndarray:
    """(slots, symbols, antennas, fft_len), without a radio's DC offset and bad samples."""
    size, firsts = layout.fft_len, layout.body_starts - round(_ADVANCE * layout.cp_len)
    antennas = history.buffers[0].shape[1]
    windows = np.empty((len(starts), SLOT_SYMBOLS, antennas, size), np.complex64)
    for slot, start in zip(windows, starts, strict=True):
        for window, first in zip(slot, (start + firsts).tolist(), strict=True):
            window[:] = history.read(first, first + size).T
    spectra = transform(windows)
    if not np.isfinite(spectra[..., 0]).all():
        spectra = transform(np.where(np.isfinite(windows), windows, 0))
    spectra[..., 0] -= spectra[..., 0].mean(axis=1, keepdims=True)
    return spectra


class Band:
    def __init__(self, carrier: SlotLayout, users: list[int]) -> None:
        self.users, cell = users, carrier.cell.band(users)
        steps = -(-(cell.carrier_prbs * PRB_CARRIERS + 2 * _GUARD) // FFT_STEP)
        size = min(FFT_STEP * scipy.fft.next_fast_len(steps, real=True), carrier.fft_len)
        self.layout = SlotLayout(cell, size * carrier.spacing)
        self.format = self.layout.frame_format()
        bins = np.rint(scipy.fft.fftfreq(size) * size).astype(int)
        self._bins = (bins + cell.centre - carrier.cell.centre) % carrier.fft_len
        self._phases = carrier.carrier_phase.conj()[..., None, None]

    def frames(self, spectra: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """(slots, samples, antennas) without the carrier phase. The prefixes are left empty."""
        layout, own = self.layout, spectra.take(self._bins, axis=3)
        own *= self._phases[numbers]
        bodies = transform(own, inverse=True, in_place=True)
        frames = np.zeros((len(own), layout.frame_len, own.shape[2]), np.complex64)
        for symbol, first in enumerate(layout.body_starts.tolist()):
            frames[:, first : first + layout.fft_len] = bodies[:, symbol].swapaxes(1, 2)
        return frames
