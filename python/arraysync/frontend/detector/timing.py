"""Times a frame that the search has found, to the sample."""

from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from .ambiguity import TurnResolver, offset_range, offsets_within
from .history import History, Position
from .paths import Offsets, PathFinder, Paths, active_users
from .reference import ReferenceSignal
from .search import Hit

#: Offsets tried for each user, around the search's. The wider set finds the users' middle.
CFOS = (-1 / 3, 0.0, 1 / 3)
_WIDE_CFOS = (-2 / 3, *CFOS, 2 / 3)
# The weight of unexplained energy, against explained, in telling one user's turn from the next.
# Payload that is taken for training must then match it by a third, which chance does not reach.
_TURN_WEIGHT = 0.5
_MOST_MOVES = 3
_TAPS_AT_ONCE = 1 << 22


class Timing(NamedTuple):
    position: Position
    paths: Paths


class FrameTimer:
    """Chooses the offsets at which to look for paths, and the true frame among its aliases.

    With `resolved`, hits have been through an `AmbiguityResolver`, which leaves only whole symbols
    in doubt.
    """

    def __init__(
        self, reference: ReferenceSignal, antennas: int, max_cfo: float, resolved: bool = False
    ) -> None:
        self.finder = finder = PathFinder(reference, antennas)
        #: With `wide`, positions have a coarse offset.
        self.wide, self.resolved = max_cfo > 0.5, resolved
        self._takes_turns, self._one_user = reference.takes_turns, reference.users == 1
        limit = offset_range(reference, max_cfo) if resolved else max_cfo
        self._all_cfos = () if self._one_user or limit <= 0.5 else tuple(offsets_within(limit))
        in_turns = resolved and self._all_cfos and finder.in_turns
        self._turns = TurnResolver(reference, self._all_cfos) if in_turns else None
        self._shifts = _alias_shifts(reference, resolved)
        #: Zero, and the aliases that even a clear frame could be.
        self.near_shifts = tuple(n for n in self._shifts if abs(n) < 0.8 * reference.length)
        # In another turn, the users who are seen are others, whose paths may lie elsewhere.
        moves = np.unique(np.linspace(-finder.taps, finder.taps, 9).astype(int) * self._takes_turns)
        contrast = finder.contrast * reference.length / reference.period
        contrasts = np.array([np.roll(contrast, move) for move in moves], np.float32)
        self._contrasts_at = lru_cache(64)(partial(np.roll, contrasts, axis=1))
        signs = np.r_[-1.0 * finder.leads, np.ones(finder.payload_windows)]
        self._payload_less_training = signs.astype(np.float32)
        self._taps_a_try = len(signs) * reference.length
        #: How far before a hit `locate` may read or cut.
        self.lookback = max(self._shifts) + 2 * reference.length + 2 * finder.taps

    def cfos_near(self, hit: Hit) -> Offsets:
        if self._one_user:
            return (hit.cfo,)
        if not self.wide and not (self.resolved and abs(hit.cfo) > 0.5):
            return CFOS
        return tuple(hit.cfo + cfo for cfo in (_WIDE_CFOS if self.wide else CFOS))

    def time(self, history: History, hit: Hit) -> Timing | None:
        """The frame at `hit`, unless no paths stand out there."""
        paths = self._find_users(history, hit.centre, hit.centre, self.cfos_near(hit))
        return paths and Timing(paths.position(hit.centre, self.wide), paths)

    def locate(self, history: History, hit: Hit) -> Timing | None:
        """As `time`, but moves to the frame of which `hit` is an alias."""
        centre, cfos, timing = hit.centre, self.cfos_near(hit), None
        furthest, latest = centre - max(self._shifts), centre
        for _ in range(_MOST_MOVES + 1):
            paths = self._find_users(history, centre, latest, cfos)
            if paths is None:
                break
            timing = Timing(paths.position(centre, self.wide), paths)
            shifts = self.near_shifts if paths.clear else self._shifts
            if centre < hit.centre:
                shifts = tuple(shift for shift in shifts if centre + shift >= furthest)
            if not shifts[1:]:
                break
            if not (shift := self._best_shift(history, centre, latest, shifts, paths)):
                break
            centre += shift
            latest = max(latest, centre)
        return timing

    def _find_users(
        self, history: History, centre: int, latest: int, cfos: Offsets
    ) -> Paths | None:
        """The paths at `cfos`, or at all offsets if those leave a user in doubt."""
        finder, all_cfos = self.finder, self._all_cfos
        if self._turns:
            windows = finder.windows((all_cfos,))
            profiles, energies = finder.profiles(history, centre, latest, windows)
            self._turns.keep_true_offsets(history, centre, profiles, cfos[len(cfos) // 2])
            return finder.place(profiles, energies, all_cfos)
        near = finder.find(history, centre, latest, cfos)
        if not all_cfos or (near and near.clear and all(active_users(near.energy))):
            return near
        return finder.find(history, centre, latest, all_cfos)

    def _best_shift(
        self, history: History, centre: int, latest: int, shifts: tuple[int, ...], paths: Paths
    ) -> int:
        """The alias that explains the most energy.

        With a user silent, the others' training fits the wrong turn just as well. But then either
        payload lies where training should be, or silence where payload should be.
        """
        # In the wrong turn, the offsets found are those of other users.
        tried = (paths.cfos,) if self._takes_turns else self.finder.rows(paths.user_cfos)
        contrasts, count = self._contrasts_at(paths.window), len(tried[0])
        at_once, fits = max(_TAPS_AT_ONCE // (self._taps_a_try * count), 1), []
        for first in range(0, len(shifts), at_once):
            windows = self.finder.windows(tried, shifts[first : first + at_once], True)
            profiles, energies = self.finder.profiles(history, centre, latest, windows)
            fit = contrasts @ profiles.reshape(-1, profiles.shape[2]).T
            if self._takes_turns:
                fit = reduce(np.maximum, (fit[:, n::count] for n in range(count)))
                fit = fit.reshape(len(contrasts), len(profiles), -1).sum(axis=1).max(axis=0)
                fit += _TURN_WEIGHT * (fit + self._payload_less_training @ energies[:, ::count])
            else:
                fit = fit.reshape(len(profiles), -1).sum(axis=0)
            fits += fit.tolist()
        return shifts[fits.index(max(fits))]


def _alias_shifts(reference: ReferenceSignal, resolved: bool) -> tuple[int, ...]:
    """Zero, and how far a frame may lie from a hit."""
    fmt = reference.format
    shifts = np.union1d(reference.aliases(), [-fmt.fft_len, fmt.fft_len])  # the prefix
    if resolved:
        apart = np.abs(np.subtract.outer(fmt.body_starts[reference.searched], fmt.body_starts))
        apart = np.union1d(apart[apart > 0], [fmt.symbol_len])
        near = np.abs(np.abs(shifts)[:, None] - apart).min(axis=1) <= fmt.cp_len // 4
        shifts = np.union1d(shifts[near], [-fmt.symbol_len, fmt.symbol_len])
    return (0, *shifts[np.abs(shifts) < fmt.frame_len - fmt.symbol_len // 8].tolist())
