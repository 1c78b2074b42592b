"""Frames at a fixed start and period."""

from .history import History, Position


class PeriodicFinder:
    """The period runs on the radio's clock: samples known to be lost still count towards it."""

    def __init__(self, start: int, period: int) -> None:
        self._start, self._period = start, period
        self.reset()

    def reset(self) -> None:
        self._next = self._start
        self._last_break = -1
        self.oldest = 0

    def next(self, history: History) -> list[Position]:
        for index, lost in history.breaks:
            if self._last_break < index <= self._next:
                self._last_break = index
                ahead = self._next - index - lost
                self._next = index + (ahead if ahead >= 0 else ahead % self._period)
        if self._next >= history.end:
            self.oldest = history.end
            return []
        start = self.oldest = self._next
        self._next += self._period
        return [Position(start, start)]
