"""Finds frames by their reference: training, pilots or a preamble."""

from collections import deque
from operator import attrgetter
from typing import NamedTuple

from ...waveform.format import FrameFormat
from .ambiguity import AmbiguityResolver, is_ambiguous
from .cutting import epoch_len
from .fit import TrainingFit, is_short
from .following import FrameFollower
from .history import EDGE, History, NotYet, Position
from .late_channels import late_channels
from .onset import NO_FALL, RISE, power_ratio
from .paths import Paths
from .reference import ReferenceSignal
from .search import Hit, TrainingSearch
from .timing import FrameTimer
from .tracking import can_wait, could_hide_a_frame, count_empty_gaps
from .whitening import TESTED, Filter, Whitener, whitened

_SHORTEST_GAP = 8
_CLEARLY = 1.6
# While expected frames are too weak to be followed, it is tried for this many in each cycle.
_FOLLOW_TRIES, _FOLLOW_CYCLE = 2, 16
# A scan's estimate of a score needs no confirming at this multiple of the threshold.
_BEYOND_DOUBT = 2


class _Frame(NamedTuple):
    hit: Hit
    position: Position
    paths: Paths | None = None  #: none where the follower found it, which takes only clear frames

    @property
    def clear(self) -> bool:
        """Whether its reference explains over half of the energy, with no whitening."""
        return not self.paths or (self.paths.clear and not self.hit.whiten)

    @property
    def share(self) -> float:
        return self.paths.share if self.paths else 1.0

    @property
    def undisturbed(self) -> bool:
        """Whether interference, if there is any, is weaker than the frame."""
        return self.clear or (self.share > 0.5 and not self.hit.whiten)


class _Expected(NamedTuple):
    like: Hit  #: the last frame's, moved on
    start: int
    period: int
    repeats: bool  #: whether the last two periods were the same


class TrainedFinder:
    """Scans for candidates, confirms the best of each neighbourhood, and times it.

    The scan goes on through a frame's payload, since lost samples can bring the next frame forward.
    It is skipped only when the next frame turns up one period after the last: a short period,
    or with `track` any that repeats. Under interference the stream is scanned both as it is and
    whitened, and the better hit wins.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        antennas: int,
        max_cfo: float,
        rate: float,
        track: bool = False,
        tail: int = 0,
    ) -> None:
        reference = ReferenceSignal(fmt)
        self._frame_len, self._window = fmt.frame_len, reference.length
        self._search = TrainingSearch(reference, antennas, max_cfo, rate)
        self._fit = TrainingFit(reference) if max_cfo <= 0.5 and is_short(reference) else None
        self._least_score = self._search.due_threshold
        if self._fit:
            least = self._fit.least_search_score
            self._search.trigger = min(self._search.trigger, least)
            self._least_score = min(self._least_score, least)
        ambiguous = is_ambiguous(reference, max_cfo)
        self._resolver = AmbiguityResolver(reference, max_cfo) if ambiguous else None
        self._timer = FrameTimer(reference, antennas, max_cfo, resolved=ambiguous)
        self._follower, self._track = FrameFollower(self._timer, track), track
        self._whitener, self._antennas = Whitener(antennas), antennas
        self._tail = tail
        self._slack = min(max(fmt.channel_taps, reference.length // 16, 2), fmt.symbol_len // 6)
        # Hits closer together than this belong to one frame.
        self._apart = min(reference.extent, fmt.frame_len - self._slack)
        # Those that differ by more than this are aliases of each other.
        self._scatter = fmt.symbol_len * 3 // 4 if ambiguous else self._slack
        self.epoch = epoch_len(fmt.frame_len, self._search.hop)
        self._fewest_places = 8 * (self._search.extra_hops // 8 + 1)
        self.reset()

    def reset(self) -> None:
        #: The channels on which a frame came again, each with how many samples later.
        self.late_channels: dict[int, int] = {}
        self._whitener.reset()
        self._follower.reset()
        self._last_period, self._opening = 0, True
        self._last_score, self._follow_failures = 0.0, 0
        self._follow_failed = False  # for the frame that is expected now
        self._last_clear = False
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
        if last is not None and (self._expected or first - lookback < last + self._frame_len):
            first = min(first, last)
        return self._whitener.release(first - lookback)

    def next(self, history: History) -> list[Position]:
        try:
            if self._expected and not self._track:
                self._start_afresh_if_due(history, self._expected)
            if followed := self._followed_frames(history):
                return followed
            position = self._expected_frame(history) or self._searched_frame(history)
        except NotYet:
            return []
        return [position] if position else []

    def _start_afresh_if_due(self, history: History, expected: _Expected) -> None:
        """A run of followed frames keeps the period and delay that it began with, and can time a
        frame a sample differently for them. So that a part of a recording gives what the whole
        gives, the first two frames of every other epoch are sought anew, if they are clear.
        """
        number, place = divmod(expected.start, self.epoch)
        history.horizon = (number + 1) * self.epoch
        if number % 2 and place < 2 * expected.period and self._last_clear:
            timing, hop = self._timer.time(history, expected.like), self._search.hop
            on_time = timing and abs(timing.position.start - expected.start) <= self._slack
            if timing and on_time and timing.paths.clear and not self._resolver:
                # It is there, so the scan need not go through the last frame's payload.
                self._cursor = max(self._cursor, (expected.start // hop - 1) * hop)
            self._expected = None

    def _followed_frames(self, history: History) -> list[Position]:
        """The expected frame and those after it, for as long as they need no search."""
        if not self._expected or self._follow_failures >= _FOLLOW_TRIES or self._follow_failed:
            return []
        like, start, period, repeats = self._expected
        positions, more = self._follower.follow(history, like, start, period, self._slack, repeats)
        if positions and could_hide_a_frame(period, self._frame_len):
            starts = [start - period, *(position.start for position in positions)]
            count = count_empty_gaps(history, starts, period, self._frame_len)
            positions, more = positions[:count], more and count == len(positions)
        if positions:
            last = positions[-1].start
            self._follow_failures = 0
            like = Hit(like.score, like.centre + last - start, like.tried, like.cfo)
            self._move_past(_Frame(like, positions[-1]), period)
        self._follow_failed = not more
        return positions

    def _expected_frame(self, history: History) -> Position | None:
        if not self._expected:
            return None
        like, start, period, _ = self._expected
        if self._track and not count_empty_gaps(
            history, [start - period, start], period, self._frame_len
        ):
            self._expected = None
            return None
        if like.whiten:  # It gets the newest filter.
            like = like._replace(whiten=self._whitener.filter_at(history, start))
        # On a fixed grid, or else each frame would hand its rounding on to all that follow.
        step = self._search.resolution
        found = self._examine(history, like.at((like.centre + step // 2) // step * step))
        self._follow_failures = (self._follow_failures + 1) % _FOLLOW_CYCLE
        on_time = found and abs(found.position.start - start) <= self._slack
        # Part of a later frame's training can pass here too, but with a far lower score.
        if found and on_time and found.hit.score > like.score / 3:
            return self._accept(found)
        self._expected = None
        return None

    def _searched_frame(self, history: History) -> Position | None:
        if self._opening and (opening := self._opening_frame(history)):
            return opening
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
            hit, found = hits[0], None
            if not self._is_beaten(hit):
                found = self._clear_frame(history, hit) or self._examine_both_ways(history, hit)
            hits.popleft()
            if found:
                return self._accept(found)

    def _opening_frame(self, history: History) -> Position | None:
        """An undisturbed frame that opens the stream, and so would be taken for interference."""
        found = None
        if self._whitener.is_interfered(history, 0):
            search = self._search
            starts = min(TESTED // search.hop + 2, search.most_places - search.extra_hops)
            history.need(0, self._cursor + (starts - 1) * search.hop + search.reach)
            if hits := self._hits_in(history, starts, None):
                found = self._examine(history, max(hits, key=attrgetter("score")))
        self._opening = False
        # No other frame fits before it.
        if found and found.undisturbed and found.position.start < self._frame_len - self._slack:
            return self._accept(found)
        return None

    def _is_beaten(self, hit: Hit) -> bool:
        score, centre, end = hit.score, hit.centre, hit.centre + self._apart
        for other in self._hits:
            if other.tried > end:
                break
            if other.score > score and self._earliest <= other.centre < end:
                # A hit elsewhere may be an alias of the next frame, so it must be clearly better.
                elsewhere = abs(other.centre - centre) > self._scatter
                if other.score > score * (_CLEARLY if elsewhere else 1):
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
        else:
            starts = min(starts, (history.end - self._cursor) // search.hop + 1)
        if starts < 1:
            raise NotYet
        first, hop = self._cursor, search.hop
        end, whiten = self._whitener.next_part(history, first, first + (starts - 1) * hop + 1)
        starts = -((first - end) // hop)
        hits = self._hits_in(history, starts, None)
        if whiten:
            hits = sorted(hits + self._hits_in(history, starts, whiten), key=attrgetter("tried"))
        self._hits += hits
        self._cursor += starts * hop

    def _hits_in(self, history: History, starts: int, whiten: Filter | None) -> list[Hit]:
        search, first = self._search, self._cursor
        end = first + (starts - 1) * search.hop + search.reach
        hits = search.scan(whitened(history, whiten).read(first, end), first, starts)
        if self._resolver:  # The delay found may be any alias, but the best window is the nearest.
            hits = [hit.at(hit.tried) for hit in hits]
        return [hit._replace(whiten=whiten) for hit in hits] if whiten else hits

    def _clear_frame(self, history: History, hit: Hit) -> _Frame | None:
        """The frame at a scan's `hit`, if it is clear as the last was, and needs no confirming."""
        strong = hit.score > _BEYOND_DOUBT * self._search.threshold
        if not (strong and self._last_clear) or hit.whiten or self._resolver:
            return None
        position = self._follower.time_if_clear(history, hit)
        if not position or position.start < self._earliest:
            return None
        return None if self._overlaps_last_frame(position.start) else _Frame(hit, position)

    def _examine_both_ways(self, history: History, hit: Hit) -> _Frame | None:
        """The search withstands a narrow interferer without a filter, but the timing does not."""
        found = self._examine(history, hit)
        if not found or found.undisturbed or hit.whiten:
            return found
        if not (whiten := self._whitener.filter_at(history, hit.tried)):
            return found
        other = self._examine(history, hit._replace(whiten=whiten))
        # A filter fitted to the signal alone costs precision, and does not double the share.
        return other if other and other.share > 2 * found.share else found

    def _examine(self, stream: History, near: Hit) -> _Frame | None:
        history = whitened(stream, near.whiten)
        if not (hit := self._confirm(history, near)):
            return None
        timing = self._timer.locate(history, hit)
        if not timing or timing.position.start < self._earliest:
            return None
        position, paths = timing
        if self._belongs_to_last_frame(stream, hit, position.start):
            return None
        score = hit.score
        if self._fit and score <= self._search.threshold:
            # A doubtful hit that fits no better than noise is chance, as just before a frame.
            fit = self._fit.score(history, position.cut)
            score = max(score, fit) if fit > 0 else 0
        if score < self._search.due_threshold:
            return None
        if score > self._search.threshold or self._is_due(history, position.start):
            return _Frame(hit, position, paths)
        return None

    def _confirm(self, history: History, near: Hit) -> Hit | None:
        """The exact score and centre of a frame about at `near`, unless there is none."""
        search = self._search

        def confirm(centre: int) -> Hit:
            return search.confirm(history.need(centre, centre + search.reach), centre)

        hit = confirm(near.centre)
        if self._resolver:
            if hit.score < search.trigger:
                return None
            hit = self._resolver.resolve(history, hit)
            hit = hit._replace(score=confirm(hit.centre).score)
        # Paths far from where they were sought are those of a frame that the windows only graze.
        elif abs(hit.centre - near.centre) > self._window // 4:
            return None
        if hit.score < self._least_score:
            return None
        return hit._replace(whiten=near.whiten) if near.whiten else hit

    def _overlaps_last_frame(self, start: int) -> bool:
        last = self._last_start
        return last is not None and start < last + self._frame_len - self._slack

    def _belongs_to_last_frame(self, history: History, hit: Hit, start: int) -> bool:
        """Parts of a frame can resemble its training more than noise does, but only weakly.

        Channels that lag behind the others bring the whole frame again.
        """
        last = self._last_start
        if last is None or not self._overlaps_last_frame(start):
            return False
        broken = any(last < sample <= start + EDGE for sample, _ in history.breaks)
        if hit.score < self._last_score / 3 and (start < last + self._apart or not broken):
            return True
        if broken or self._antennas == 1:
            return False
        if late := late_channels(history, self._search, last, start):
            self.late_channels = dict.fromkeys(late, start - last)
        return bool(late)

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

    def _accept(self, frame: _Frame) -> Position:
        position, last = frame.position, self._last_start
        if frame.paths:
            self._follower.note(frame.paths)
        period = self._frame_len if last is None else position.start - last
        touches = abs(period - self._frame_len) <= self._slack
        self._move_past(frame, self._frame_len if touches else period)
        return position

    def _move_past(self, frame: _Frame, period: int) -> None:
        hit, start = frame.hit, frame.position.start
        hop, hits = self._search.hop, self._hits
        if start // self.epoch != (self._last_start or 0) // self.epoch:
            self._follow_failures = 0  # So that the cycle does not remember how the stream began.
        self._earliest, self._unchecked = start + self._apart, start
        resume = self._earliest // hop * hop
        self._cursor = max(self._cursor, resume)
        while hits and hits[0].tried < resume:
            hits.popleft()
        resumes = frame.undisturbed and self._whitener.pause(start + self._tail)
        if resumes and any(map(attrgetter("whiten"), hits)):
            self._hits = deque(h for h in hits if not h.whiten or h.tried >= resumes)
        self._follow_failed, self._last_clear = False, frame.clear
        self._last_start, self._last_score, self._expected = start, hit.score, None
        repeats, self._last_period = abs(period - self._last_period) <= self._slack, period
        tracked = self._track and repeats and can_wait(period, self._antennas)
        short = not could_hide_a_frame(period, self._frame_len)
        # A guess that fails costs the resolver more than a guess that holds saves the scan.
        if self._frame_len <= period and (tracked or (short and (repeats or not self._resolver))):
            centre = start + period + min(max(hit.centre - start, 0), self._slack)
            self._expected = _Expected(hit.at(centre), start + period, period, repeats)
            self._places = self._fewest_places
