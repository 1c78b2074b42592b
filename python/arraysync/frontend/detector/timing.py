"""Times a frame that the search has found, to the sample."""

from collections.abc import Callable
from functools import lru_cache, partial, reduce
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from ... import _kernels
from .ambiguity import TurnResolver, offset_range, offsets_within
from .history import EDGE, History, Position
from .reference import ReferenceSignal
from .search import Hit

# Offsets tried for each user, around the search's. The wider set finds the users' middle.
_CFOS = (-1 / 3, 0.0, 1 / 3)
_WIDE_CFOS = (-2 / 3, *_CFOS, 2 / 3)
# The weight of unexplained energy, against explained, in telling one user's turn from the next.
_TURN_WEIGHT = 0.25
# A user with less of the strongest one's energy counts as silent.
_ACTIVE_SHARE = 0.1
_MOST_MOVES = 3
_TAPS_AT_ONCE = 1 << 22
_NEVER = 1 << 40

_Offsets = tuple[float, ...]


class _Paths(NamedTuple):
    """What `place_paths` gives, and the offsets that its `variants` count."""

    first: int
    cut: int
    window: int
    variants: list[int]
    energy: list[float]
    explained: list[float]
    cfos: _Offsets
    clear: bool  #: whether the paths explain over half of the reference's energy in every window
    share: float  #: what they explain in all windows, over what they would on a clean link

    @property
    def user_cfos(self) -> _Offsets:
        return tuple(map(self.cfos.__getitem__, self.variants))


class Timing(NamedTuple):
    position: Position
    clear: bool  #: whether the reference explains over half of the energy in every window
    share: float  #: what it explains in all windows, over what it would on a clean link


class _Followed(NamedTuple):
    positions: list[Position]
    ran_out: bool  #: of samples; otherwise a frame failed
    cfos: _Offsets  #: of each user, in the first frame


class _Windows(NamedTuple):
    first: int  #: the samples that they cover, from the frame's centre
    end: int
    arguments: tuple[Any, ...]  #: for `delay_profiles`


def _levelled(spectra: np.ndarray) -> np.ndarray:
    """Between a matched filter and an inverse one, since uneven carriers give false paths."""
    power = np.abs(spectra) ** 2
    weights = spectra / (power + 0.3 * (power**2).sum() / power.sum())
    return weights * np.sqrt(power.sum() / (power * np.abs(weights) ** 2).sum())


def _all_active(energy: list[float]) -> bool:
    return min(energy) > _ACTIVE_SHARE * max(energy)


def _middle(cfos: _Offsets, energy: list[float]) -> float:
    """The offset midway between those of the active users."""
    least = _ACTIVE_SHARE * max(energy)
    active = [cfo for cfo, own in zip(cfos, energy, strict=True) if own > least]
    return (min(active) + max(active)) / 2


class FrameTimer:
    """Reads the timing from the delay profiles of each user's reference, and of the preamble.

    With `resolved`, hits have been through an `AmbiguityResolver`, which leaves only whole symbols
    in doubt.
    """

    def __init__(
        self,
        reference: ReferenceSignal,
        antennas: int,
        max_cfo: float,
        resolved: bool = False,
        track: bool = False,
    ) -> None:
        fmt, symbols = reference.format, list(reference.symbols)
        self._reference, self._wide, self._resolved = reference, max_cfo > 0.5, resolved
        self._takes_turns, self._one_user = reference.takes_turns, reference.users == 1
        self._cfos = (0.0,) if self._one_user else _WIDE_CFOS if self._wide else _CFOS
        limit = offset_range(reference, max_cfo) if resolved else max_cfo
        # Where the offsets near a hit's do not explain every user, all are tried.
        self._all_cfos = () if self._one_user or limit <= 0.5 else tuple(offsets_within(limit))
        if fmt.preamble and reference.searched[:1] == [0] and self._one_user:
            symbols.append(reference.symbol_at(0, reference.window_offset(0) - reference.length))
        self._users = np.array([symbol.user for symbol in symbols], np.int32)
        self._firsts = np.unique(self._users, return_index=True)[1].tolist()  # each user's symbol
        offsets = [symbol.offset for symbol in symbols]
        searched = sorted({symbol.offset for symbol in reference.symbols})
        self._leaders = np.array(
            [offsets.index(at) if at in searched else -1 for at in offsets], np.int32
        )
        self._own_windows = len(searched) == len(symbols)  # No two users share one.
        in_turns = resolved and self._all_cfos and self._own_windows
        self._turns = TurnResolver(reference, self._all_cfos) if in_turns else None
        self._searched = searched[0], searched[-1] + reference.length
        weights = np.array([symbol.spectrum.conj() for symbol in symbols])
        for user in np.unique(self._users):
            weights[self._users == user] = _levelled(weights[self._users == user])
        # The first payload symbols are only measured: their weights are zero.
        payload = np.setdiff1d(fmt.payload_symbols, reference.searched).astype(int)
        payload = payload[: max(fmt.training_symbols, len(searched)) * self._takes_turns]
        offsets += map(reference.window_offset, payload)
        self._offsets = np.array(offsets, np.int64)
        self._leads = leads = self._leaders == np.arange(len(symbols))
        self._payload_less_training = np.r_[-1.0 * leads, np.ones(len(payload))].astype(np.float32)
        self._weights = np.pad(weights, ((0, len(payload)), (0, 0))).astype(np.complex64)

        self._period = period = reference.period
        self._one_period = (np.arange(period) + period // 2) % period - period // 2
        self._partial = period < reference.length or reference.lies_among_data
        # Of each window's energy, what one period of its profiles gets on a clean link.
        shares = [reference.share_at(offset) for offset in offsets[: len(symbols)]]
        self._due_shares = np.array(shares, np.float32)[:, None] * (period / reference.length)
        self._shifts = _alias_shifts(reference, resolved)
        self._near_shifts = tuple(n for n in self._shifts if abs(n) < 0.8 * reference.length)
        # The kernel that follows frames cannot tell one from a near alias.
        self._can_follow = not (self._near_shifts[1:] or self._partial)
        self._taps = taps = max(min(fmt.channel_taps, 3 * period // 4), 1)
        fit, radius = min(taps, fmt.cp_len + 1), period // 16 + 2
        if not self._one_user:  # Users lie anywhere in the prefix, short of each other's aliases.
            nearest = min([period, *(abs(shift) for shift in reference.aliases())])
            self._taps = taps = max(taps, min(fmt.cp_len + 1, int(nearest) // 2))
        share, inside = taps / period, np.arange(period) < taps
        contrast = (inside - share) * reference.length / period / (1 - share)
        # Scattered carriers spread much of a path's energy over all delays.
        ideal = np.abs(np.fft.ifft(weights * [symbol.spectrum for symbol in symbols])) ** 2
        ideal = np.roll(ideal.sum(axis=0)[self._one_period], taps // 2)
        self._best_share = max(float(ideal @ (inside - share) / (1 - share) / ideal.sum()), 0.01)
        # In another turn, the users who are seen are others, whose paths may lie elsewhere.
        moves = np.unique(np.linspace(-taps, taps, 9).astype(int)) if self._takes_turns else [0]
        contrasts = np.array([np.roll(contrast, move) for move in moves], np.float32)
        self._contrasts_at = lru_cache(64)(partial(np.roll, contrasts, axis=1))
        self._rules = (period, taps, fit, radius, reference.oversampling, antennas * len(symbols))
        self._cached_windows = lru_cache(64)(self._windows)
        #: How far before a hit `locate` may read or cut.
        self.lookback = max(self._shifts) + 2 * reference.length + 2 * taps
        self._track = track
        self.reset()

    def reset(self) -> None:
        self._steady_cfos: _Offsets = ()  # of each user
        self._active_leaders = self._leaders  # without the turns of silent users

    def time(self, history: History, hit: Hit) -> Position | None:
        """The frame at `hit`, unless no paths stand out there."""
        paths = self._find_paths(history, hit.centre, hit.centre, self._cfos_near(hit))
        return paths and self._position(hit.centre, paths)

    def time_if_clear(self, history: History, hit: Hit) -> Position | None:
        """The frame at a scan's `hit`, if its reference alone explains the samples beyond doubt."""
        if self._takes_turns or not self._can_follow:  # The first hit is mostly a turn early.
            return None
        rhythm = _NEVER, 0, 2 * self._taps
        found = self._follow(history.need, hit.centre, (self._cfos_to_follow(hit, _CFOS),), *rhythm)
        return found.positions[0] if found.positions else None

    def follow(
        self, history: History, hit: Hit, start: int, period: int, slack: int, steady: bool
    ) -> tuple[list[Position], bool]:
        """The frames, one each `period` from `start` on, whose reference alone explains the samples
        beyond doubt; and whether more may follow. The first is sought at `hit`.

        A `steady` link that is tracked is taken to have the last frame's offsets and silent users.
        """
        if self._resolved or not self._can_follow:  # A frame not just on time may be an alias.
            slack = min(slack, EDGE)
        if not self._can_follow:
            found = self._on_time(history, hit, start, slack) if self._track and steady else []
            return found, bool(found)
        rhythm, cfos = (period, start - hit.centre, slack), (self._cfos_to_follow(hit),)
        if not self._track:
            return self._follow(history.need_onward, hit.centre, cfos, *rhythm)[:2]
        follow = partial(self._follow, leaders=self._active_leaders if steady else None)
        if steady and self._steady_cfos:
            own = self._rows(self._steady_cfos)
            if positions := follow(history.need_onward, hit.centre, own, *rhythm).positions:
                return positions, True
        positions, _, self._steady_cfos = follow(history.need, hit.centre, cfos, *rhythm)
        return positions, bool(positions)

    def _on_time(self, history: History, hit: Hit, start: int, slack: int) -> list[Position]:
        """The frame at `start` if it is clear. Its aliases are not tried."""
        cfos = self._cfos_near(hit)
        paths = self._find_paths(history, hit.centre, hit.centre, cfos)
        if paths and paths.clear and abs(hit.centre + paths.first - start) <= slack:
            return [self._position(hit.centre, paths)]
        return []

    def _cfos_to_follow(self, hit: Hit, spread: _Offsets = ()) -> _Offsets:
        if self._wide:
            return tuple(hit.cfo + cfo for cfo in max(self._cfos, spread, key=len))
        return tuple(hit.cfo + cfo for cfo in _CFOS) if self._resolved else _CFOS

    def _follow(
        self,
        read: Callable[[int, int], np.ndarray],
        centre: int,
        cfos: tuple[_Offsets, ...],
        *rhythm: int,
        leaders: np.ndarray | None = None,
    ) -> _Followed:
        """`cfos` are as `_windows` takes them. `rhythm` is the period, delay and slack."""
        windows = self._cached_windows((0,), cfos, False)
        places, variants, energy, ran_out = _kernels.follow_frames(
            read(centre + windows.first, centre + windows.end),
            *windows.arguments,
            self._users,
            self._leaders if leaders is None else leaders,
            *self._rules,
            *rhythm,
        )
        if self._wide and not self._own_windows and not self._one_user:
            # A user at another offset would go unnoticed behind a stronger one.
            count = [*map(_all_active, energy.tolist()), False].index(False)
            ran_out &= count == len(energy)
            places, variants, energy = places[:, :count], variants[:count], energy[:count]
        columns = (places + centre).tolist()
        tried = cfos * self._reference.users if len(cfos) == 1 else [cfos[n] for n in self._firsts]
        rows = variants[: None if self._wide else 1].tolist()
        chosen = [tuple(map(getitem, tried, row)) for row in rows]
        if self._wide:
            columns.append(list(map(_middle, chosen, energy.tolist())))
        return _Followed(list(map(Position, *columns)), ran_out, chosen[0] if chosen else ())

    def locate(self, history: History, hit: Hit) -> Timing | None:
        """As `time`, but moves to the frame of which `hit` is an alias."""
        centre, cfos, timing = hit.centre, self._cfos_near(hit), None
        furthest, latest = centre - max(self._shifts), centre
        for _ in range(_MOST_MOVES + 1):
            paths = self._find_users(history, centre, latest, cfos)
            if paths is None:
                break
            timing = Timing(self._position(centre, paths), paths.clear, paths.share)
            shifts = self._near_shifts if paths.clear else self._shifts
            if centre < hit.centre:
                shifts = tuple(shift for shift in shifts if centre + shift >= furthest)
            if not shifts[1:]:
                break
            if not (shift := self._best_shift(history, centre, latest, shifts, paths)):
                break
            centre += shift
            latest = max(latest, centre)
        if self._track and paths and self._own_windows:
            active = np.greater(paths.energy, _ACTIVE_SHARE * max(paths.energy))
            self._active_leaders = np.where(active[self._users], self._leaders, np.int32(-1))
        return timing

    def _rows(self, cfos: _Offsets) -> tuple[_Offsets, ...]:
        """For each reference symbol, only its user's offset."""
        return tuple([(cfos[user],) for user in self._users.tolist()])

    def _cfos_near(self, hit: Hit) -> _Offsets:
        if self._one_user:
            return (hit.cfo,)
        if not self._wide and not (self._resolved and abs(hit.cfo) > 0.5):
            return self._cfos
        return tuple(hit.cfo + cfo for cfo in self._cfos)

    def _position(self, centre: int, paths: _Paths) -> Position:
        coarse = _middle(paths.user_cfos, paths.energy) if self._wide else 0.0
        return Position(centre + paths.first, centre + paths.cut, coarse)

    def _profiles(
        self, history: History, centre: int, latest: int, windows: _Windows
    ) -> tuple[np.ndarray, np.ndarray]:
        """One period of each reference symbol's delay profiles, and each window's energy."""
        # What precedes a break is left out, up to the `latest` centre tried. It would pass for
        # payload, and so make the rest of a training pass for the beginning of one.
        first, end = centre + windows.first, centre + windows.end
        samples = history.need_unbroken(first, end, latest + self._searched[0])
        profiles, energies = _kernels.delay_profiles(samples, *windows.arguments)
        profiles = profiles[: len(self._users)]
        if self._period < profiles.shape[2]:
            profiles = profiles.take(self._one_period, axis=2)
        return profiles, energies

    def _windows(
        self, shifts: tuple[int, ...], cfos: tuple[_Offsets, ...], payload: bool
    ) -> _Windows:
        """For each shift, each offset in the one row of `cfos`, or in its row for each symbol."""
        offsets = self._offsets if payload else self._offsets[: len(self._users)]
        positions = offsets[:, None] + np.repeat(shifts, len(cfos[0]))
        cycles = np.tile(cfos, len(shifts)) / self._reference.format.fft_len
        # Antennas are levelled on the same samples, whichever shifts are tried.
        first = min(int(positions.min()), self._searched[0])
        end = max(int(positions.max()) + self._reference.length, self._searched[1])
        levelled = (self._searched[0] - first, self._searched[1] - first)
        cycles = np.broadcast_to(cycles, positions.shape).astype(np.float32, order="C")
        return _Windows(
            first, end, (*levelled, positions - first, cycles, self._weights[: len(offsets)])
        )

    def _find_users(
        self, history: History, centre: int, latest: int, cfos: _Offsets
    ) -> _Paths | None:
        """The paths at `cfos`, or at all offsets if those leave a user in doubt."""
        if self._turns:
            likely = cfos[len(cfos) // 2]
            return self._find_paths(history, centre, latest, self._all_cfos, likely)
        near = self._find_paths(history, centre, latest, cfos)
        if not self._all_cfos or (near and near.clear and _all_active(near.energy)):
            return near
        return self._find_paths(history, centre, latest, self._all_cfos)

    def _find_paths(
        self, history: History, centre: int, latest: int, cfos: _Offsets, likely: float = 0.0
    ) -> _Paths | None:
        windows = self._cached_windows((0,), (cfos,), False)
        profiles, energies = self._profiles(history, centre, latest, windows)
        if self._turns and cfos is self._all_cfos:
            self._turns.keep_true_offsets(history, centre, profiles, likely)
        placed = _kernels.place_paths(profiles, self._users, *self._rules)
        if placed is None:
            return None
        if self._partial:  # What lies on the reference's own carriers, or should lie there.
            on_carriers = profiles.sum(axis=2).max(axis=1, keepdims=True)
            energies = np.maximum(on_carriers, energies * self._due_shares)
        clear = _kernels.explains_clearly(placed[-1], energies, self._leaders)
        share = sum(placed[-1]) / (sum(energies[self._leads, 0].tolist()) + 1e-30)
        return _Paths(*placed, cfos, clear, share / self._best_share)  # type: ignore[call-arg]

    def _best_shift(
        self, history: History, centre: int, latest: int, shifts: tuple[int, ...], paths: _Paths
    ) -> int:
        """The alias that explains the most energy.

        With a user silent, the others' training fits the wrong turn just as well. But then either
        payload lies where training should be, or silence where payload should be.
        """
        # In the wrong turn, the offsets found are those of other users.
        tried = (paths.cfos,) if self._takes_turns else self._rows(paths.user_cfos)
        contrasts, count = self._contrasts_at(paths.window), len(tried[0])
        at_once, fits = max(_TAPS_AT_ONCE // (self._weights.size * count), 1), []
        for first in range(0, len(shifts), at_once):
            windows = self._cached_windows(shifts[first : first + at_once], tried, True)
            profiles, energies = self._profiles(history, centre, latest, windows)
            # The energy by which the paths' taps exceed the others.
            fit = contrasts @ profiles.reshape(-1, self._period).T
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
