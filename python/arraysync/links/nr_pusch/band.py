"""The part of a carrier that some users share, cut out with an FFT that just holds it.

The back end's work then follows the width of a grant and not that of the carrier. Each symbol is
cut on its own, since a filter would make strangers on other resource blocks leak into the band.
"""

from itertools import pairwise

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
# How often data on the middle subcarrier may lose their mean, as if it were a DC offset.
_FALSE_DC = 1e-3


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


def slot_spectra(layout: SlotLayout, history: History, start: int) -> np.ndarray:
    """(symbols, antennas, fft_len) of the frame at `start`, without DC offset and bad samples."""
    start -= round(_ADVANCE * layout.cp_len)
    samples, size = history.read(start, start + layout.frame_len), layout.fft_len
    windows = np.empty((SLOT_SYMBOLS, samples.shape[1], size), np.complex64)
    for window, first in zip(windows, layout.body_starts.tolist(), strict=True):
        window[:] = samples[first : first + size].T
    spectra = transform(windows)
    if not np.isfinite(spectra[..., 0]).all():
        spectra = transform(np.where(np.isfinite(windows), windows, 0))
    spectra[..., 0] -= _dc_offset(spectra[..., 0])
    return spectra


def _dc_offset(middle: np.ndarray) -> np.ndarray | float:
    """The mean of the `middle` bin (symbols, antennas), unless its data could have as much."""
    mean = middle.sum(axis=0) / SLOT_SYMBOLS
    share = SLOT_SYMBOLS * np.vdot(mean, mean).real / np.vdot(middle, middle).real
    return mean if (1 - share) ** (SLOT_SYMBOLS - 1) < _FALSE_DC else 0.0


class Band:
    def __init__(self, carrier: SlotLayout, users: list[int]) -> None:
        self.users, cell = users, carrier.cell.band(users)
        steps = -(-(cell.carrier_prbs * PRB_CARRIERS + 2 * _GUARD) // FFT_STEP)
        size = min(FFT_STEP * scipy.fft.next_fast_len(steps, real=True), carrier.fft_len)
        self.layout = SlotLayout(cell, size * carrier.spacing)
        self.format = self.layout.frame_format()
        bins = np.rint(scipy.fft.fftfreq(size) * size).astype(int)
        bins = (bins + cell.centre - carrier.cell.centre) % carrier.fft_len
        edges = [0, *(np.flatnonzero(np.diff(bins) != 1) + 1).tolist(), size]
        #: Runs of the band's bins, each with its place among the carrier's.
        self._runs = [(slice(a, b), slice(bins[a], bins[b - 1] + 1)) for a, b in pairwise(edges)]
        self._phases = carrier.carrier_phase.conj()[..., None, None]

    def cut(self, spectra: np.ndarray, number: int, frame: np.ndarray) -> None:
        """Write the symbols of `frame` (samples, antennas), without prefixes and carrier phase."""
        layout = self.layout
        own = np.empty((*spectra.shape[:2], layout.fft_len), np.complex64)
        for run, place in self._runs:
            np.multiply(spectra[..., place], self._phases[number], out=own[..., run])
        bodies = transform(own, inverse=True, in_place=True)
        for body, first in zip(bodies, layout.body_starts.tolist(), strict=True):
            frame[first : first + layout.fft_len] = body.T
