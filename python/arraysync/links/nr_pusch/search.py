"""Finds the timing and number of the slots in which some user sends."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...frontend.detector.history import History
from .dmrs_match import COVER_PERIOD, DmrsMatcher
from .slots import SlotLayout

#: The chance that one slot's time of noise, or of any other signal, is taken for a slot.
FALSE_ALARMS = 1e-5
# A slot that is found gives the timing of so many before it, which were perhaps too weak.
_LOOK_BACK = 4
_LARGEST_BATCH = 32


class Slot(NamedTuple):
    start: int  #: of its frame, by the first path of any user
    number: int
    users: tuple[bool, ...] = ()  #: whose DMRS may be there; users on one comb are not told apart


def _slots(starts: np.ndarray, numbers: np.ndarray, users: np.ndarray) -> list[Slot]:
    return list(map(Slot, starts.tolist(), numbers.tolist(), map(tuple, users.tolist())))


class SlotSearch:
    """Each slot is first looked for where the last one foretells it, which costs little.

    Where none is found, all timings and slot numbers are tried. So there is no lock to lose: after
    silence, dropped samples or a cut in the recording, the next slot is found like the first.
    """

    def __init__(self, layout: SlotLayout, history: History, antennas: int) -> None:
        self._layout, self._history = layout, history
        self._matcher = DmrsMatcher(layout, history, antennas)
        self._half = layout.frame_len // 2
        self._margin = 2 * layout.fft_len  # How far the matcher's windows stray from a frame.
        self.reset()

    def reset(self) -> None:
        self._expected = Slot(self._half - self._margin, 0)
        self._timed = False  # Whether `_expected` follows from a slot that was found.
        self._earliest = -self._margin  # No slot is to start before this.
        self._batch = 1

    @property
    def oldest(self) -> int:
        """No sample before this one will be read again."""
        return self._earliest - self._margin

    def next(self) -> list[Slot]:
        """Some of the next slots, or none until more samples have come."""
        with np.errstate(all="ignore"):  # Silence and NaN match nothing.
            while len(expected := self._ready()):
                if slots := self._search(expected):
                    return slots
        return []

    def _along(self, slot: Slot, steps: np.ndarray) -> np.ndarray:
        """Rows of start and number for the slots that come so many after `slot`."""
        starts = slot.start + self._layout.distance(slot.number, steps)
        return np.column_stack([starts, (slot.number + steps) % self._layout.slot_count])

    def _ready(self) -> np.ndarray:
        """The next expected slots whose surroundings have arrived."""
        history, expected = self._history, self._along(self._expected, np.arange(self._batch))
        reach = -self._half if history.ended else 3 * self._half + self._margin
        return expected[expected[:, 0] + reach < history.end]

    def _search(self, expected: np.ndarray) -> list[Slot]:
        """Deal with the time within half a slot of those expected, up to the first surprise."""
        found = self._confirmed(expected) if self._timed else {}
        surprise = self._first_surprise(expected, found)
        if surprise:
            slots = [slot for slot in found.values() if slot.start < surprise.start - self._half]
            earliest = slots[-1].start + self._half if slots else self._earliest
            before = self._along(surprise, np.arange(-_LOOK_BACK, 0))
            slots += [*self._confirmed(before[before[:, 0] >= earliest]).values(), surprise]
            last, steps = surprise, 1
            self._timed, self._batch = True, _LARGEST_BATCH // 2
        else:
            slots = list(found.values())
            last = slots[-1] if slots else self._expected
            steps = len(expected) - max(found, default=0)
            self._batch = min(2 * self._batch, _LARGEST_BATCH)
        self._expected = Slot(*self._along(last, np.array([steps]))[0].tolist())
        self._earliest = max(
            slots[-1].start + self._half if slots else self._earliest,
            self._expected.start - (2 * _LOOK_BACK + 1) * self._half,
        )
        return slots

    def _confirmed(self, expected: np.ndarray) -> dict[int, Slot]:
        """Those of the expected slots that are there, by their row."""
        if not len(expected):
            return {}
        starts, numbers = expected.T
        match = self._matcher.confirm(starts, numbers, FALSE_ALARMS)
        rows = np.flatnonzero(match.found)
        starts, numbers = match.start[rows], numbers[rows]
        slots = _slots(starts, numbers, match.users[rows])
        # After a loss of samples, the DMRS may still match at the old timing, by its own period.
        if slots:
            last, _ = self._align(starts[-1:], numbers[-1:], FALSE_ALARMS)[0]
            if abs(last.start - slots[-1].start) > self._layout.cp_len:
                slots = [slot for slot, _ in self._align(starts, numbers, FALSE_ALARMS)]
        return dict(zip(rows.tolist(), slots, strict=True))

    def _first_surprise(self, expected: np.ndarray, found: dict[int, Slot]) -> Slot | None:
        """The first slot at any timing around the expected ones that were not found."""
        for present, run in groupby(range(len(expected)), found.__contains__):
            rows = list(run)
            # After a break the first of them holds the new timing, so it is tried on its own.
            for some in filter(None, () if present else (rows[:1], rows[1:])):
                if slot := self._first_around(expected[some, 0]):
                    return slot
        return None

    def _first_around(self, centres: np.ndarray) -> Slot | None:
        layout = self._layout
        tries = layout.slot_count * COVER_PERIOD * layout.frame_len / layout.fft_len
        edges = np.r_[centres - self._half, centres[-1] + self._half]
        starts, numbers = self._matcher.propose(edges)
        aligned = self._align(starts, numbers, FALSE_ALARMS / tries)
        for proposed, (slot, there) in zip(starts.tolist(), aligned, strict=True):
            if there and abs(slot.start - proposed) > layout.fft_len / COVER_PERIOD:
                # At the edge of the timings that were tried, a better one may lie beyond.
                start, number = np.array([slot.start]), np.array([slot.number])
                ((slot, _),) = self._align(start, number, FALSE_ALARMS / tries)
            if there and slot.start >= self._earliest:
                return slot
        return None

    def _align(
        self, starts: np.ndarray, numbers: np.ndarray, false_alarms: float
    ) -> list[tuple[Slot, bool]]:
        """Each slot at the best of the timings that the comb confuses, and whether it is there."""
        shifts = np.arange(-2, 3) * (self._layout.fft_len // COVER_PERIOD)
        tried = (starts[:, None] + shifts).ravel()
        match = self._matcher.confirm(tried, numbers.repeat(len(shifts)), false_alarms)
        best = (match.strength * match.found).reshape(len(starts), -1).argmax(axis=1)
        best += len(shifts) * np.arange(len(starts))
        slots = _slots(match.start[best], numbers, match.users[best])
        return list(zip(slots, match.found[best].tolist(), strict=True))
