"""Finds frames whose training is too sparse to stand out alone, as in interleaved OFDMA."""

import numpy as np

from ...waveform.format import FrameFormat
from .blind import BlindFinder
from .history import History, Position
from .reference import ReferenceSignal
from .search import Hit, TrainingSearch
from .timing import FrameTimer

# On a comb of fewer carriers than this for each tap, much of any payload fits the training too.
_CARRIERS_A_TAP = 3
_FEWEST_SYMBOLS, _SHORTEST_PREFIX = 6, 8
# A later symbol must fit the training this much better than the first to be taken for it.
_BETTER = 2.0
# What trying several users, delays and offsets adds to the training's score.
_BY_CHANCE = 6.0


def has_sparse_training(fmt: FrameFormat) -> bool:
    """Whether the prefixes of a whole frame say more than its training."""
    long_enough = fmt.symbol_count >= _FEWEST_SYMBOLS and fmt.cp_len >= _SHORTEST_PREFIX
    if fmt.version > 1 or fmt.preamble or not long_enough:
        return False
    reference = ReferenceSignal(fmt)
    narrow = reference.length // reference.stride < _CARRIERS_A_TAP * fmt.channel_taps
    return reference.stride > 1 and narrow and not reference.takes_turns


class SparseFinder(BlindFinder):
    """The prefixes find the symbols. The training tells which is the first, and times it."""

    def __init__(self, fmt: FrameFormat, antennas: int, rate: float) -> None:
        super().__init__(fmt, antennas, rate)
        reference = ReferenceSignal(fmt)
        self._training = TrainingSearch(reference, antennas, 0.5, rate)
        self._timer = FrameTimer(reference, antennas, 0.5)

    def _evidence(self, history: History, score: float, centre: int) -> float:
        if score > self._threshold:
            return score
        return score + max(self._confirm(history, centre).score - _BY_CHANCE, 0)

    def _accept(self, history: History, position: Position, centre: int) -> Position | None:
        fmt, hit = self._format, self._confirm(history, centre)
        if hit.score < self._training.threshold:
            later = range(1, fmt.data_symbols + 1)
            scores = [self._confirm(history, centre + n * fmt.symbol_len).score for n in later]
            if scores and max(scores) > hit.score + _BETTER:
                self._move_to(centre + later[np.argmax(scores)] * fmt.symbol_len - self._margin)
                return None
        timed = self._timer.time(history, hit.at(centre))
        if timed and abs(timed.position.start - position.start) <= self._margin // 2:
            position = timed.position
        return super()._accept(history, position, centre)

    def _confirm(self, history: History, centre: int) -> Hit:
        return self._training.confirm(history.need(centre, centre + self._training.reach), centre)
