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
from .known import KnownSignal
from .onset import DUE_SHARE
from .patterns import PatternBank

# Offsets, in the window's own carriers.
_LOOK_CFOS = (-0.375, -0.125, 0.125, 0.375)
_SCAN_CFOS = (-0.25, 0.25)
# With evidence to spare, the scan turns the patterns instead of the samples, at half the cost.
_PATTERN_CFOS = (-0.4, 0.0, 0.4)
_PLENTY_OF_CARRIERS = 256
_PLENTY_OF_ANTENNAS, _ENOUGH_CARRIERS = 4, 48
# However many false alarms are allowed, being due lowers the threshold no further than this.
_LEAST_DUE = 9.0
# The scan costs a frame some of its score, so this share of the threshold earns a close look.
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

    def at(self, centre: int) -> "Hit":
        return Hit(self.score, centre, self.tried, self.cfo)


def _windows(
    places: ArrayLike, cfos: tuple[float, ...], length: int
) -> tuple[np.ndarray, np.ndarray]:
    """Positions, and turns a sample, of windows with each offset at each place."""
    positions, cycles = np.meshgrid(places, np.divide(cfos, length), indexing="ij")
    return positions.ravel().astype(np.int64), cycles.ravel().astype(np.float32)


class TrainingSearch:
    """`scan` tries starts on a coarse grid, and `look` takes a close look at one."""

    def __init__(self, known: KnownSignal, antennas: int, max_cfo: float, rate: float) -> None:
        fmt = known.format
        #: Samples between the starts that `scan` tries.
        self.hop = fmt.symbol_len // 2 if fmt.training_symbols else known.length // 4
        self._delay_step = known.length / known.stride / _kernels.SEARCH_DELAYS
        self._carrier_cfo = fmt.fft_len / known.length
        moving = len(fmt.users) == 1 and antennas >= _DOPPLER_ANTENNAS
        shifts = max(math.ceil(max_cfo / self._carrier_cfo - 0.5), int(moving))

        offsets = sorted({piece.offset for piece in known.pieces})
        windows = [len(_LOOK_CFOS) * offsets.index(piece.offset) for piece in known.pieces]
        self._look_bank = PatternBank(known, [known.pieces], windows, antennas, shifts)
        self._look_windows = _windows(offsets, _LOOK_CFOS, known.length)

        carriers = np.count_nonzero([piece.spectrum for piece in known.pieces]) / len(fmt.users)
        plenty = carriers >= (
            _ENOUGH_CARRIERS if antennas >= _PLENTY_OF_ANTENNAS else _PLENTY_OF_CARRIERS
        )
        turns = (0.0,) if plenty else _SCAN_CFOS
        # One short symbol has the least to spare.
        thin = plenty and carriers < _PLENTY_OF_CARRIERS
        cfos = _PATTERN_CFOS if thin and len(fmt.users) == 1 else _SCAN_CFOS if plenty else (0.0,)
        hops = [round((piece.offset - offsets[0]) / self.hop) for piece in known.pieces]
        on_grid = [
            (p.user, offsets[0] + n * self.hop) for p, n in zip(known.pieces, hops, strict=True)
        ]
        variants = [[known.piece(*where, cfo) for where in on_grid] for cfo in cfos]
        windows = [n * len(turns) for n in hops]
        self._scan_bank = PatternBank(known, variants, windows, antennas, shifts, rough=True)
        #: A scan of n starts takes windows from n + `extra_hops` places.
        self.extra_hops, self._turns = max(hops), len(turns)
        sums = self._scan_bank.patterns * (2 * shifts + 1) * len(turns)
        most = min(_SCAN_SUMS // sums, _SCAN_SAMPLES // (antennas * self.hop))
        #: The most places for one scan. Multiples of 16 fill the kernel's vectors.
        self.most_places = 16 * (max(most, 2 * self.extra_hops) // 16 + 1)
        places = offsets[0] + self.hop * np.arange(self.most_places)
        self._scan_windows = _windows(places, turns, known.length)
        #: Samples from a start to the end of its last window.
        self.reach = max(offsets[-1], offsets[0] + self.extra_hops * self.hop) + known.length

        choices = math.log(self._look_bank.tests * (2 * shifts + 1))
        single = math.log(_LOOKS * known.stride / known.length / rate)
        self.threshold = single + choices
        #: The score that is enough where a frame is due for other reasons.
        self.due_threshold = min(max(DUE_SHARE * single, _LEAST_DUE), single) + choices
        share = _PATTERN_TRIGGER_SHARE if thin else _TRIGGER_SHARE
        share *= _ESTIMATE_SHARE if self._scan_bank.estimates else 1
        #: The score in a scan that earns a look.
        self.trigger = max(share * single, 3.5) + choices

    def scan(self, samples: np.ndarray, first: int, starts: int) -> list[Hit]:
        """The promising ones of `starts` starts from `samples[0]`, which is sample `first`."""
        count = (starts + self.extra_hops) * self._turns
        positions, cycles = (values[:count] for values in self._scan_windows)
        scores, delays, _ = self._scan_bank.score(
            samples, positions, cycles, starts * self._turns, self.trigger
        )
        return [
            self._hit(float(scores[n]), first + n // self._turns * self.hop, int(delays[n]))
            for n in map(int, np.flatnonzero(scores > self.trigger))
        ]

    def look(self, samples: np.ndarray, first: int) -> Hit:
        """The evidence for a frame centred near `samples[0]`, which is sample `first`."""
        scores, delays, shifts = self._look_bank.score(
            samples, *self._look_windows, len(_LOOK_CFOS)
        )
        best = scores.argmax()
        cfo = (_LOOK_CFOS[best] + float(shifts[best])) * self._carrier_cfo
        return self._hit(float(scores[best]), first, int(delays[best]), cfo)

    def _hit(self, score: float, tried: int, delay: int, cfo: float = 0.0) -> Hit:
        return Hit(score, tried + round(delay * self._delay_step), tried, cfo)
