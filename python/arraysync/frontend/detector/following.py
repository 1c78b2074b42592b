"""Times frames that are clear, where they are expected, without a search."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ... import _kernels
from .history import EDGE, History, Position
from .paths import Offsets, Paths, active_users, middle_offset
from .search import Hit
from .timing import CFOS, FrameTimer

_NEVER = 1 << 40


class _Followed(NamedTuple):
    positions: list[Position]
    ran_out: bool  #: of samples; otherwise a frame failed
    cfos: Offsets  #: of each user, in the first frame


class FrameFollower:
    """With `track`, a steady link is taken to keep its offsets and its silent users."""

    def __init__(self, timer: FrameTimer, track: bool) -> None:
        self._timer, self._finder, self._track = timer, timer.finder, track
        reference = timer.finder.reference
        self._takes_turns = reference.takes_turns
        self._shares_windows = reference.users > 1 and not self._finder.in_turns
        self._first_rows = np.unique(self._finder.users, return_index=True)[1].tolist()
        # It takes whole windows, and cannot tell a frame from a near alias.
        self._has_kernel = not (timer.near_shifts[1:] or self._finder.is_partial)
        self.reset()

    def reset(self) -> None:
        self._steady_cfos: Offsets = ()  # of each user
        self._active_leaders = self._finder.leaders  # without the turns of silent users

    def note(self, paths: Paths) -> None:
        """Take note of who was silent in a frame that the search found."""
        if self._track and self._finder.in_turns:
            active = np.take(active_users(paths.energy), self._finder.users)
            self._active_leaders = np.where(active, self._finder.leaders, np.int32(-1))

    def time_if_clear(self, history: History, hit: Hit) -> Position | None:
        """The frame at a scan's `hit`, if it is clear."""
        if self._takes_turns or not self._has_kernel:  # The first hit is mostly a turn early.
            return None
        rhythm, cfos = (_NEVER, 0, 2 * self._finder.taps), self._cfos(hit, rough=True)
        found = self._run(history.need, hit.centre, (cfos,), rhythm, self._finder.leaders)
        return found.positions[0] if found.positions else None

    def follow(
        self, history: History, hit: Hit, start: int, period: int, slack: int, steady: bool
    ) -> tuple[list[Position], bool]:
        """The clear frames, one each `period` from `start` on, of which the first is sought at
        `hit`; and whether more may follow.
        """
        steady &= self._track
        if self._timer.resolved or not self._has_kernel:  # If not just on time, it may be an alias.
            slack = min(slack, EDGE)
        if not self._has_kernel:
            timing = self._timer.time(history, hit) if steady else None
            if timing and timing.paths.clear and abs(timing.position.start - start) <= slack:
                return [timing.position], True
            return [], False
        centre, cfos, rhythm = hit.centre, (self._cfos(hit),), (period, start - hit.centre, slack)
        leaders = self._active_leaders if steady else self._finder.leaders
        if not self._track:
            return self._run(history.need_onward, centre, cfos, rhythm, leaders)[:2]
        if steady and self._steady_cfos:
            own = self._finder.rows(self._steady_cfos)
            if positions := self._run(history.need_onward, centre, own, rhythm, leaders).positions:
                return positions, True
        positions, _, self._steady_cfos = self._run(history.need, centre, cfos, rhythm, leaders)
        return positions, bool(positions)

    def _cfos(self, hit: Hit, rough: bool = False) -> Offsets:
        """Without a coarse offset, they cover the range. A scan's offset is `rough`."""
        timer = self._timer
        if timer.wide and not (rough and len(self._first_rows) == 1):
            return timer.cfos_near(hit)
        return tuple(hit.cfo + cfo for cfo in CFOS) if timer.wide or timer.resolved else CFOS

    def _run(
        self,
        read: Callable[[int, int], np.ndarray],
        centre: int,
        cfos: tuple[Offsets, ...],
        rhythm: tuple[int, int, int],
        leaders: np.ndarray,
    ) -> _Followed:
        """`cfos` is one row, or one for each symbol. `rhythm` is the period, delay and slack."""
        finder, wide = self._finder, self._timer.wide
        windows = finder.windows(cfos)
        samples = read(centre + windows.first, centre + windows.end)
        places, variants, energy, ran_out = _kernels.follow_frames(
            samples, *windows.arguments, finder.users, leaders, *finder.rules, *rhythm
        )
        if wide and self._shares_windows:
            # A user at another offset would go unnoticed behind a stronger one.
            count = [*(all(active_users(row)) for row in energy.tolist()), False].index(False)
            ran_out &= count == len(energy)
            places, variants, energy = places[:, :count], variants[:count], energy[:count]
        tried = [cfos[row % len(cfos)] for row in self._first_rows]
        chosen = [
            tuple([own[variant] for own, variant in zip(tried, row, strict=True)])
            for row in variants[: None if wide else 1].tolist()
        ]
        columns = (places + centre).tolist()
        if wide:
            columns.append(list(map(middle_offset, chosen, energy.tolist())))
        return _Followed(list(map(Position, *columns)), ran_out, chosen[0] if chosen else ())
