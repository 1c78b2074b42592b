"""Tests whether the known signal is present, at a false-alarm rate that no noise changes.

Behind a short channel, nearby carriers have nearly the same gain on every antenna. So the products
of nearby carriers, summed over antennas and stripped of the training, add up in phase. The cost of
the products does not grow with the users, and their sizes tell how the sum spreads under noise.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _kernels
from .onset import DUE_SHARE
from .patterns import PatternBank
from .reference import ReferenceSignal
from .whitening import Filter

# Offsets, in the window's own carriers.
_CONFIRM_CFOS = (-0.375, -0.125, 0.125, 0.375)
_SCAN_CFOS = (-0.25, 0.25)
# With evidence to spare, the scan turns the patterns instead of the samples, at half the cost.
_PATTERN_CFOS = (-0.4, 0.0, 0.4)
_PLENTY_OF_CARRIERS = 256
_PLENTY_OF_ANTENNAS, _ENOUGH_CARRIERS = 4, 48
# However many false alarms are allowed, being due lowers the threshold no further than this.
_LEAST_DUE = 9.0
# The scan costs a frame some of its score, so this share of the threshold earns the exact test.
_TRIGGER_SHARE, _PATTERN_TRIGGER_SHARE = 0.48, 0.37
# A scan that only estimates the spread of its sums may fall short by this factor.
_ESTIMATE_SHARE = 0.9
# Independent chances that noise gets in a window's length, for each test and carrier shift.
_LOOKS = 14.0
# From here on an array can undo Doppler that takes a path beyond the offsets asked for.
_DOPPLER_ANTENNAS = 32
# Limits on one scan, which keep it in the cache.
_SCAN_SUMS, _SCAN_SAMPLES = 1 << 14, 1 << 19


class Hit(NamedTuple):
    score: float
    centre: int  #: where the frame would start if its paths were all at their centre of power
    tried: int  #: the start that was tried
    cfo: float = 0.0
    whiten: Filter | None = None  #: the filter through which it was found

    def at(self, centre: int) -> "Hit":
        return Hit(self.score, centre, self.tried, self.cfo, self.whiten)


def _windows(
    places: ArrayLike, cfos: tuple[float, ...], length: int
) -> tuple[np.ndarray, np.ndarray]:
    """Positions, and turns a sample, of windows with each offset at each place."""
    positions, cycles = np.meshgrid(places, np.divide(cfos, length), indexing="ij")
    return positions.ravel().astype(np.int64), cycles.ravel().astype(np.float32)


class TrainingSearch:
    """`scan` tries starts on a coarse grid, and `confirm` tests one exactly."""

    def __init__(
        self, reference: ReferenceSignal, antennas: int, max_cfo: float, rate: float
    ) -> None:
        fmt = reference.format
        #: Samples between the starts that `scan` tries.
        self.hop = fmt.symbol_len // 2 if reference.chosen else reference.length // 4
        self._delay_step = reference.length / reference.stride / _kernels.SEARCH_DELAYS
        #: A power of two: starts closer together than this are as one to `confirm`.
        self.resolution = 1 << max(int(self._delay_step).bit_length() - 1, 0)
        self._carrier_cfo = fmt.fft_len / reference.length
        moving = len(fmt.users) == 1 and antennas >= _DOPPLER_ANTENNAS
        shifts = max(math.ceil(max_cfo / self._carrier_cfo - 0.5), int(moving))

        offsets = sorted({symbol.offset for symbol in reference.symbols})
        windows = [
            len(_CONFIRM_CFOS) * offsets.index(symbol.offset) for symbol in reference.symbols
        ]
        self._confirm_bank = PatternBank(reference, [reference.symbols], windows, antennas, shifts)
        self._confirm_windows = _windows(offsets, _CONFIRM_CFOS, reference.length)

        carriers = (
            np.count_nonzero([symbol.spectrum for symbol in reference.symbols]) / reference.users
        )
        plenty = carriers >= (
            _ENOUGH_CARRIERS if antennas >= _PLENTY_OF_ANTENNAS else _PLENTY_OF_CARRIERS
        )
        turns = (0.0,) if plenty else _SCAN_CFOS
        # One short symbol has the least to spare.
        thin = plenty and carriers < _PLENTY_OF_CARRIERS
        cfos = _PATTERN_CFOS if thin and reference.users == 1 else _SCAN_CFOS if plenty else (0.0,)
        hops = [round((symbol.offset - offsets[0]) / self.hop) for symbol in reference.symbols]
        on_grid = [
            (p.user, offsets[0] + n * self.hop)
            for p, n in zip(reference.symbols, hops, strict=True)
        ]
        variants = [[reference.symbol_at(*where, cfo) for where in on_grid] for cfo in cfos]
        windows = [n * len(turns) for n in hops]
        self._scan_bank = PatternBank(reference, variants, windows, antennas, shifts, rough=True)
        #: A scan of n starts takes windows from n + `extra_hops` places.
        self.extra_hops, self._turns = max(hops), len(turns)
        sums = self._scan_bank.patterns * (2 * shifts + 1) * len(turns)
        most = min(_SCAN_SUMS // sums, _SCAN_SAMPLES // (antennas * self.hop))
        #: The most places for one scan. Multiples of 16 fill the kernel's vectors.
        self.most_places = 16 * (max(most, 2 * self.extra_hops) // 16 + 1)
        places = offsets[0] + self.hop * np.arange(self.most_places)
        self._scan_windows = _windows(places, turns, reference.length)
        #: Samples from a start to the end of its last window.
        self.reach = max(offsets[-1], offsets[0] + self.extra_hops * self.hop) + reference.length

        choices = math.log(self._confirm_bank.tests * (2 * shifts + 1))
        single = math.log(_LOOKS * reference.stride / reference.length / rate)
        self.threshold = single + choices
        #: The score that is enough where a frame is due for other reasons.
        self.due_threshold = min(max(DUE_SHARE * single, _LEAST_DUE), single) + choices
        share = _PATTERN_TRIGGER_SHARE if thin else _TRIGGER_SHARE
        share *= _ESTIMATE_SHARE if self._scan_bank.estimates else 1
        #: The score in a scan that earns the exact test.
        self.trigger = max(share * single, 3.5) + choices

    def scan(self, samples: np.ndarray, first: int, starts: int) -> list[Hit]:
        """The promising ones of `starts` starts from `samples[0]`, which is sample `first`."""
        count = (starts + self.extra_hops) * self._turns
        positions, cycles = (values[:count] for values in self._scan_windows)
        scores, delays, shifts = self._scan_bank.score(
            samples, positions, cycles, starts * self._turns, self.trigger
        )
        found = np.flatnonzero(scores > self.trigger)
        if not len(found):
            return []
        tried = first + found // self._turns * self.hop
        centres = tried + np.rint(delays[found] * self._delay_step).astype(int)
        columns = scores[found], centres, tried, shifts[found] * self._carrier_cfo
        return list(map(Hit, *(column.tolist() for column in columns)))

    def confirm(self, samples: np.ndarray, first: int) -> Hit:
        """The evidence for a frame centred near `samples[0]`, which is sample `first`."""
        scores, delays, shifts = self._confirm_bank.score(
            samples, *self._confirm_windows, len(_CONFIRM_CFOS)
        )
        best = scores.argmax()
        cfo = (_CONFIRM_CFOS[best] + float(shifts[best])) * self._carrier_cfo
        return Hit(
            float(scores[best]), first + round(delays.item(best) * self._delay_step), first, cfo
        )
