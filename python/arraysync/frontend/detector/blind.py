"""Finds runs of symbols by their cyclic prefixes."""

import math

import scipy.special

from ... import _kernels
from ...errors import InputError
from ...waveform.format import FrameFormat
from .history import EDGE, History, NotYet, Position
from .onset import DUE_SHARE, NO_FALL, RISE, power_ratio

# Frames with fewer prefix samples, on all antennas, are judged together with what follows them.
_FEWEST_PRODUCTS = 256
# Independent chances that noise gets in each prefix length of a run's phase, for the two tests.
_LOOKS = 8.0
# The chance, at one phase, that white noise earns a closer look.
_TRIGGER_CHANCE = 2e-5
# A run with this score may hold part of a burst, whose start is then sought.
_PROMISING = 3.0


class BlindFinder:
    """Cuts a run wherever a frame's worth of symbols keeps its timing, power and channel.

    Each run is timed anew, which follows a drifting clock. What is left of a burst is passed over.
    """

    def __init__(self, fmt: FrameFormat, antennas: int, rate: float) -> None:
        if fmt.cp_len < 2:
            raise InputError(
                "a format without training is found by its cyclic prefix, but cp_len is "
                f"{fmt.cp_len}; add training or a prefix, or give start and period"
            )
        self._format = fmt
        self._symbols = max(
            fmt.symbol_count, 3, min(_FEWEST_PRODUCTS // (fmt.cp_len * antennas), 8)
        )
        self._hop = self._symbols // 2 * fmt.symbol_len
        self._span = self._symbols * fmt.symbol_len + fmt.fft_len
        self._layout = (fmt.fft_len, fmt.cp_len, self._symbols)
        self._threshold = math.log(_LOOKS * fmt.symbol_len / fmt.cp_len / self._hop / rate)
        groups, rest = divmod(antennas, _kernels.PREFIX_GROUP)
        shapes = [groups * _kernels.PREFIX_GROUP**2 + rest**2, 1]
        chance = max(_TRIGGER_CHANCE, math.exp(-self._threshold))
        self._triggers = scipy.special.gammainccinv(shapes, chance)
        self._margin = min(fmt.cp_len, fmt.fft_len // 2)
        self._doubt = max(self._margin // 4, EDGE)  # how far off a start may be
        self.reset()

    def reset(self) -> None:
        # No prefix that begins before `_earliest` is open. The search has got to `_cursor`.
        self._earliest = self._cursor = -EDGE
        self._due = False
        self._last_end: int | None = None
        self._boundary: int | None = None  # the same, if that frame touched the one before

    @property
    def oldest(self) -> int:
        oldest, boundary = self._cursor - self._hop - 3 * self._format.symbol_len, self._boundary
        if boundary is not None and oldest < boundary + 2 * self._format.frame_len:
            return min(oldest, boundary - EDGE)
        return oldest

    def next(self, history: History) -> list[Position]:
        try:
            while self._cursor < history.end:
                centre = self._search(history)
                if centre is not None and (position := self._examine(history, centre)):
                    return [position]
        except NotYet:
            pass
        return []

    def _search(self, history: History) -> int | None:
        """The first open prefix at the phase of the next block that shows any."""
        fmt, cursor = self._format, self._cursor
        ready = (history.end - self._span - cursor) // self._hop + 1
        blocks = 1 if cursor == self._earliest else min(max(ready, 1), 32)
        samples = history.need(cursor, cursor + (blocks - 1) * self._hop + self._span)
        values, phases = _kernels.search_prefix(samples, *self._layout, self._hop, blocks)
        block = 0
        if not self._due:
            promising = (values > self._triggers).ravel()
            block, test = divmod(int(promising.argmax()), 2)
            if not promising[2 * block + test]:
                self._cursor += blocks * self._hop
                return None
        self._cursor += block * self._hop
        first = max(self._earliest, self._cursor - self._hop)
        return first + (self._cursor + phases.item(block) - first) % fmt.symbol_len

    def _examine(self, history: History, centre: int) -> Position | None:
        """The frame whose first prefix is near `centre`; otherwise moves the search on."""
        fmt, first = self._format, centre - self._margin
        samples = history.need(first, first + self._span)
        score, begins, alike, early, late = _kernels.judge_run(
            samples, *self._layout, self._margin, doubt_first=not self._due
        )
        if score < _PROMISING:
            self._pass_over(centre)
            return None
        start = centre + early
        if rest := self._rest_of_broken_frame(history, start):
            self._last_end, self._boundary = start + rest * fmt.symbol_len, None
            self._move_to(centre + rest * fmt.symbol_len - self._margin, due=True)
            return None
        spare = min(fmt.channel_taps, fmt.cp_len + 1) - 1 - (late - early)
        # A late cut lets the next symbol in, but the prefix may have room for an early one.
        room = int(fmt.cp_len > fmt.channel_taps + 1)
        position = Position(start, start - max(spare // 2, room))
        if begins and self._convincing(history, self._evidence(history, score, centre), start):
            end = min(start + fmt.frame_len - EDGE, centre + (alike + 1) * fmt.symbol_len)
            for sample, _ in history.breaks:
                if max(start + fmt.symbol_len // 2, self._earliest) < sample < end:
                    self._move_to(sample)
                    return position  # to be dropped and counted
            if alike >= fmt.symbol_count:
                return self._accept(history, position, centre)
        if alike == self._symbols:
            self._pass_over(centre)
            return None
        # The next burst has a phase of its own, so it may begin within the last symbol passed over.
        self._move_to(centre + (alike - 1) * fmt.symbol_len + self._margin)
        return None

    def _rest_of_broken_frame(self, history: History, start: int) -> int:
        """How many symbols from `start` on end a frame whose beginning a break took.

        Prefixes hardly show where touching frames meet, so their rhythm is kept across a break, if
        the samples known to be lost explain the symbols' new phase.
        """
        fmt, boundary = self._format, self._boundary
        if boundary is None or not history.breaks:
            return 0
        end = min(start + fmt.symbol_len // 2, boundary + fmt.frame_len - 1)
        breaks = [broken for broken in history.breaks if boundary - EDGE <= broken.sample <= end]
        ahead = (boundary - sum(broken.lost for broken in breaks) - start) % fmt.frame_len
        if not breaks or start + ahead >= breaks[-1].sample + fmt.frame_len:
            return 0
        symbols = round(ahead / fmt.symbol_len)
        in_phase = abs(ahead - symbols * fmt.symbol_len) <= self._doubt
        return symbols % fmt.symbol_count if in_phase else 0

    def _evidence(self, history: History, score: float, centre: int) -> float:
        return score

    def _convincing(self, history: History, score: float, start: int) -> bool:
        if not DUE_SHARE * self._threshold < score <= self._threshold:
            return score > self._threshold
        fmt = self._format
        ratio = power_ratio(history, start, self._margin // 2, fmt.symbol_len // 2)
        return ratio > (NO_FALL if self._due else RISE)

    def _pass_over(self, centre: int) -> None:
        if centre < self._cursor:  # The block that showed the prefixes has not been examined yet.
            self._move_to(self._cursor)
        else:
            self._cursor, self._due = self._cursor + self._hop, False

    def _accept(self, history: History, position: Position, centre: int) -> Position | None:
        touches = self._last_end is not None and abs(position.start - self._last_end) <= self._doubt
        self._last_end = position.start + self._format.frame_len
        self._boundary = self._last_end if touches else None
        self._move_to(centre + self._format.frame_len - self._margin, due=True)
        return position

    def _move_to(self, sample: int, due: bool = False) -> None:
        self._earliest = self._cursor = sample
        self._due = due
