"""Finds frames by their training or preamble."""

from collections import deque
from typing import NamedTuple

from ...waveform.format import FrameFormat
from .fit import TrainingFit, is_short
from .history import EDGE, History, NotYet, Sighting
from .known import KnownSignal
from .onset import NO_FALL, RISE, power_ratio
from .search import Hit, TrainingSearch
from .timing import FrameTimer

_SHORTEST_GAP = 8
_CLEARLY = 1.6
# While expected frames are too weak to be plain, this many in each cycle are tried as such.
_PLAIN_TRIES, _PLAIN_CYCLE = 2, 16


class _Expected(NamedTuple):
    like: Hit  #: the last frame's, moved on
    start: int
    period: int


class TrainedFinder:
    """Scans for candidates, confirms the best of each neighbourhood, and times it.

    The scan goes on through a frame's payload, since lost samples can bring the next frame forward.
    It is skipped only when the next frame turns up one period after the last.
    """

    def __init__(self, fmt: FrameFormat, antennas: int, max_cfo: float, rate: float) -> None:
        known = KnownSignal(fmt)
        self._frame_len, self._window = fmt.frame_len, known.length
        self._search = TrainingSearch(known, antennas, max_cfo, rate)
        self._fit = TrainingFit(known) if max_cfo <= 0.5 and is_short(known) else None
        self._least_score = self._search.due_threshold
        if self._fit:
            least = self._fit.least_search_score
            self._search.trigger = min(self._search.trigger, least)
            self._least_score = min(self._least_score, least)
        self._timer = FrameTimer(known, antennas, wide=max_cfo > 0.5)
        self._slack = min(max(fmt.channel_taps, known.length // 16, 2), fmt.symbol_len // 6)
        # Hits closer together than this belong to one frame.
        self._apart = min(known.span, fmt.frame_len - self._slack)
        self._fewest_places = 8 * (self._search.extra_hops // 8 + 1)
        self.reset()

    def reset(self) -> None:
        self._last_score, self._plain_failures = 0.0, 0
        self._not_plain = False  # whether the expected frame has been tried as a plain one
        self._hits: deque[Hit] = deque()
        self._earliest = -self._window  # the first centre that is still open
        self._cursor = -self._search.hop  # the next start to scan
        self._places = self._fewest_places
        self._last_start: int | None = None
        self._unchecked: int | None = None  # the last start, until its breaks have been seen
        self._expected: _Expected | None = None

    @property
    def _frontier(self) -> int:
        return min([self._cursor - self._window // 2, *(hit.centre for hit in self._hits)])

    @property
    def oldest(self) -> int:
        first, last = self._frontier, self._last_start
        lookback = self._timer.lookback + 2 * self._window
        if last is not None and first - lookback < last + self._frame_len:
            first = min(first, last)
        return first - lookback

    def next(self, history: History) -> list[Sighting]:
        try:
            if plain := self._plain_frames(history):
                return plain
            sighting = self._expected_frame(history) or self._searched_frame(history)
        except NotYet:
            return []
        return [sighting] if sighting else []

    def _examine(self, history: History, centre: int) -> tuple[Hit, Sighting] | None:
        hit = self._search.look(history.need(centre, centre + self._search.reach), centre)
        # Paths far from where they were sought are those of a frame that the windows only graze.
        if hit.score < self._least_score or abs(hit.centre - centre) > self._window // 4:
            return None
        sighting = self._timer.locate(history, hit)
        if not sighting or sighting.start < self._earliest:
            return None
        if self._belongs_to_last_frame(history, hit, sighting.start):
            return None
        score = hit.score
        if self._fit and score <= self._search.threshold:
            # A doubtful hit that fits no better than noise is chance, as just before a frame.
            fit = self._fit.score(history, sighting.cut)
            score = max(score, fit) if fit > 0 else 0
        if score < self._search.due_threshold:
            return None
        sure = score > self._search.threshold
        return (hit, sighting) if sure or self._is_due(history, sighting.start) else None

    def _belongs_to_last_frame(self, history: History, hit: Hit, start: int) -> bool:
        """Parts of a frame can resemble its training more than noise does, but only weakly."""
        last, weak = self._last_start, hit.score < self._last_score / 3
        if last is None or start >= last + self._frame_len - self._slack:
            return False
        if start < last + self._apart:
            return weak
        return weak and not any(last < sample <= start + EDGE for sample, _ in history.breaks)

    def _reopen_after_break(self, history: History, last: int) -> None:
        """Samples lost within the last frame's training can put the next frame just behind them."""
        if not history.reaches(self._earliest + 1):
            raise NotYet
        for sample, _ in history.breaks:
            if last + EDGE < sample < self._earliest:
                self._earliest = sample - EDGE
                self._cursor = self._earliest // self._search.hop * self._search.hop
                self._hits.clear()
        self._unchecked = None

    def _is_due(self, history: History, start: int) -> bool:
        """Whether something besides the training singles out `start`, which noise then seldom hits.

        That is the last frame's end or period with the power keeping up, or else a rise in power.
        """
        quiet, least_rise = 2 * self._window, RISE
        if self._last_start is not None:
            gap = start - self._last_start - self._frame_len - 2 * self._slack
            on_time = self._expected and abs(start - self._expected.start) <= self._slack
            if on_time or -3 * self._slack <= gap < _SHORTEST_GAP:
                least_rise = NO_FALL
            elif gap > 0:
                quiet = min(quiet, gap)
        return power_ratio(history, start, self._slack, quiet) > least_rise

    def _plain_frames(self, history: History) -> list[Sighting]:
        """The expected frame and those after it, for as long as they need no search."""
        if not self._expected or self._plain_failures >= _PLAIN_TRIES or self._not_plain:
            return []
        like, start, period = self._expected
        sightings, more = self._timer.follow(history, like, start, period, self._slack)
        if sightings:
            last = sightings[-1].start
            self._plain_failures = 0
            self._move_past(like.at(like.centre + last - start), last, period)
        self._not_plain = not more
        return sightings

    def _expected_frame(self, history: History) -> Sighting | None:
        if not self._expected:
            return None
        like, start, _ = self._expected
        found = self._examine(history, like.centre)
        self._plain_failures = (self._plain_failures + 1) % _PLAIN_CYCLE
        # Part of a later frame's training can pass here too, but with a far lower score.
        if found and abs(found[1].start - start) <= self._slack and found[0].score > like.score / 3:
            return self._accept(*found)
        self._expected = None
        return None

    def _searched_frame(self, history: History) -> Sighting | None:
        if self._unchecked is not None:
            self._reopen_after_break(history, self._unchecked)
        hits = self._hits
        while True:
            while hits and hits[0].centre < self._earliest:
                hits.popleft()
            if not hits or self._cursor <= hits[0].centre + self._apart:
                if self._cursor < history.end or not history.ended:
                    self._scan(history)
                    continue
                if not hits:
                    return None
            found = None if self._outshone(hits[0]) else self._examine(history, hits[0].centre)
            hits.popleft()
            if found:
                return self._accept(*found)

    def _outshone(self, hit: Hit) -> bool:
        for other in self._hits:
            if other.tried > hit.centre + self._apart:
                break
            near = self._earliest <= other.centre < hit.centre + self._apart
            # A hit elsewhere may be an alias of the next frame, so it must be clearly better.
            elsewhere = abs(other.centre - hit.centre) > self._slack
            if near and other.score > hit.score * (_CLEARLY if elsewhere else 1):
                return True
        return False

    def _scan(self, history: History) -> None:
        search = self._search
        # Short scans waste little where the next frame's place is known, and long ones are quicker.
        self._places = min(2 * self._places, search.most_places)
        starts = self._places - search.extra_hops
        if self._cursor < history.seam:  # Reading across it takes a copy, so stop soon after.
            places = (history.seam - self._cursor) // search.hop + search.extra_hops
            starts = min(starts, 16 * (places // 16 + 1) - search.extra_hops)
        if not history.ended:
            starts = min(starts, (history.end - search.reach - self._cursor) // search.hop + 1)
        if starts < 1:
            raise NotYet
        end = self._cursor + (starts - 1) * search.hop + search.reach
        self._hits += search.scan(history.read(self._cursor, end), self._cursor, starts)
        self._cursor += starts * search.hop

    def _accept(self, hit: Hit, sighting: Sighting) -> Sighting:
        last = self._last_start
        period = self._frame_len if last is None else sighting.start - last
        touches = abs(period - self._frame_len) <= self._slack
        self._move_past(hit, sighting.start, self._frame_len if touches else period)
        return sighting

    def _move_past(self, hit: Hit, start: int, period: int) -> None:
        hop = self._search.hop
        self._earliest, self._unchecked = start + self._apart, start
        resume = self._earliest // hop * hop
        self._cursor = max(self._cursor, resume)
        if self._hits:
            self._hits = deque(later for later in self._hits if later.tried >= resume)
        self._places, self._not_plain = self._fewest_places, False
        self._last_start, self._last_score, self._expected = start, hit.score, None
        # A longer period could hide a whole frame.
        if self._frame_len <= period < 1.5 * self._frame_len:
            centre = start + period + min(max(hit.centre - start, 0), self._slack)
            self._expected = _Expected(hit.at(centre), start + period, period)
