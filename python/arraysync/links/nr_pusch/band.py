"""The part of a carrier that some users occupy, cut out with an FFT that just holds it.

The back end's work then follows the width of a grant and not that of the carrier. Each symbol is
cut on its own, since a filter would make strangers on other resource blocks leak into the band.
"""

import numpy as np
import scipy.fft

from ... import _kernels
from ...frontend.detector.history import History
from .cell import PRB_CARRIERS, SLOT_SYMBOLS, Cell
from .search import Slot
from .slots import FFT_STEP, SlotLayout

# Subcarriers kept on either side, for what an offset leaks from the outermost ones.
_GUARD = 16
# Windows open this share of the prefix early, for what filters spread before the first path.
_ADVANCE = 1 / 8
# How often data on the middle subcarrier may lose their mean, as if it were a DC offset.
_FALSE_DC = 1e-3
# Users times resource blocks. Up to this, one fit of all takes about as long as one of each.
_SMALL_FIT = 128


def _sharing(cell: Cell) -> list[list[int]]:
    """The users from the lowest up, in groups that have no resource block in common."""
    groups: list[list[int]] = []
    end = 0
    for k, grant in sorted(enumerate(cell.users), key=lambda entry: entry[1].first_prb):
        if grant.first_prb >= end:
            groups.append([])
        groups[-1].append(k)
        end = max(end, grant.end_prb)
    return groups


def users_by_band(cell: Cell) -> list[list[int]]:
    """Those who share resource blocks, and their neighbours while that keeps the fit small.

    Within a band, the back end removes what one user's offset leaks onto another's edge.
    """
    bands: list[list[int]] = []
    for group in _sharing(cell):
        last = bands[-1] if bands else []
        touches = any(cell.users[k].end_prb == cell.users[group[0]].first_prb for k in last)
        if touches and len(last + group) * cell.band(last + group).carrier_prbs <= _SMALL_FIT:
            last += group
        else:
            bands.append(group)
    return bands


class Band:
    def __init__(self, carrier: SlotLayout, users: list[int]) -> None:
        self.users, self._carrier, cell = users, carrier, carrier.cell.band(users)
        steps = -(-(cell.carrier_prbs * PRB_CARRIERS + 2 * _GUARD) // FFT_STEP)
        size = min(FFT_STEP * scipy.fft.next_fast_len(steps, real=True), carrier.fft_len)
        self.layout = SlotLayout(cell, size * carrier.spacing)
        self.format = self.layout.frame_format()
        bins = np.rint(scipy.fft.fftfreq(size) * size).astype(int)
        self._bins = (bins + cell.centre - carrier.cell.centre) % carrier.fft_len
        #: (users, users): who shares resource blocks with whom, perhaps by way of others
        self.shares = np.zeros((len(users), len(users)), bool)
        for group in _sharing(cell):
            self.shares[np.array(group)[:, None], group] = True
        self._holds_dc = 0 in self._bins
        self._phases = carrier.carrier_phase.conj()

    def frames(self, history: History, slots: list[Slot], antennas: int) -> np.ndarray:
        """(slots, samples, antennas) with empty prefixes, and without carrier phase, DC and NaN."""
        carrier, advance = self._carrier, round(_ADVANCE * self._carrier.cp_len)
        frames = np.zeros((len(slots), self.layout.frame_len, antennas), np.complex64)
        for frame, slot in zip(frames, slots, strict=True):
            samples = history.read(slot.start - advance, slot.start - advance + carrier.frame_len)
            middle = self._cut(samples, slot.number, frame)
            if not np.isfinite(middle).all():
                samples = np.where(np.isfinite(samples), samples, 0)
                middle = self._cut(samples, slot.number, frame)
            if self._holds_dc and _is_steady(middle):
                self._cut(samples - middle.mean(axis=0) / carrier.fft_len**0.5, slot.number, frame)
        return frames

    def _cut(self, samples: np.ndarray, number: int, frame: np.ndarray) -> np.ndarray:
        """Fill `frame`, and give the carrier's middle bin, (symbols, antennas)."""
        windows = self._carrier.body_starts, self._carrier.fft_len
        return _kernels.cut_band(
            samples, *windows, self._bins, self._phases[number], self.layout.body_starts, frame
        )


def _is_steady(middle: np.ndarray) -> bool:
    """Whether the mean over the symbols holds more of the energy than that of data would."""
    total = middle.sum(axis=0)
    share = np.vdot(total, total).real / (SLOT_SYMBOLS * np.vdot(middle, middle).real)
    return (1 - share) ** (SLOT_SYMBOLS - 1) < _FALSE_DC
