"""Times a frame that the search has found, to the sample."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _kernels
from .history import History, Sighting
from .known import KnownSignal
from .search import Hit

# Offsets tried for each user, around the search's. The wider set finds the users' middle.
_CFOS = (-1 / 3, 0.0, 1 / 3)
_WIDE_CFOS = (-2 / 3, *_CFOS, 2 / 3)
# The weight of unexplained energy, against explained, in telling one user's turn from the next.
_TURN_WEIGHT = 0.25
_MOST_MOVES = 3


class _Paths(NamedTuple):
    """What `place_paths` gives."""

    first: int
    cut: int
    window: int
    variants: list[int]
    energy: list[float]
    explained: list[float]


class _Windows(NamedTuple):
    first: int  #: the samples that they cover, from the frame's centre
    end: int
    arguments: tuple[Any, ...]  #: for `delay_profiles`


def _levelled(spectra: np.ndarray) -> np.ndarray:
    """Between a matched filter and an inverse one, since uneven carriers give false paths."""
    power = np.abs(spectra) ** 2
    weights = spectra / (power + 0.3 * (power**2).sum() / power.sum())
    return weights * np.sqrt(power.sum() / (power * np.abs(weights) ** 2).sum())


def _middle(cfos: tuple[float, ...], variants: ArrayLike, energy: ArrayLike) -> np.ndarray:
    """The offset midway between those of the users who are heard. Users run along the last axis."""
    heard = np.greater(energy, 0.1 * np.max(energy, axis=-1, keepdims=True))
    offsets = np.array(cfos)[np.asarray(variants)]
    lowest = offsets.min(axis=-1, where=heard, initial=np.inf)
    return (lowest + offsets.max(axis=-1, where=heard, initial=-np.inf)) / 2


class FrameTimer:
    """Reads the timing from the power against delay, of each user's training and the preamble."""

    def __init__(self, known: KnownSignal, antennas: int, wide: bool) -> None:
        fmt, pieces = known.format, list(known.pieces)
        self._known, self._wide = known, wide
        self._takes_turns = known.takes_turns
        self._one_user = len(fmt.users) == 1 or not fmt.training_symbols
        self._cfos = (0.0,) if self._one_user else _WIDE_CFOS if wide else _CFOS
        if fmt.preamble and fmt.training_symbols and self._one_user:
            pieces.append(known.piece(0, known.window_offset(0) - known.length))
        self._users = np.array([piece.user for piece in pieces], np.int32)
        offsets = [piece.offset for piece in pieces]
        trained = sorted({piece.offset for piece in known.pieces})
        self._leaders = np.array(
            [offsets.index(at) if at in trained else -1 for at in offsets], np.int32
        )
        self._trained_pieces = [offsets.index(at) for at in trained]
        self._trained = trained[0], trained[-1] + known.length
        weights = np.array([piece.spectrum.conj() for piece in pieces])
        for user in np.unique(self._users):
            weights[self._users == user] = _levelled(weights[self._users == user])
        # The first payload symbols are only measured: their weights are zero.
        payload = min(fmt.training_symbols, fmt.data_symbols) if self._takes_turns else 0
        offsets += [known.window_offset(fmt.training_symbols + n) for n in range(payload)]
        self._offsets = np.array(offsets, np.int64)
        self._weights = np.pad(weights, ((0, payload), (0, 0))).astype(np.complex64)

        self._period = known.length // known.stride
        self._taps = max(min(fmt.channel_taps, 3 * self._period // 4), 1)
        fit, radius = min(self._taps, fmt.cp_len + 1), self._period // 16 + 2
        share, inside = self._taps / self._period, np.arange(self._period) < self._taps
        self._contrast = np.tile((inside - share) * known.stride / (1 - share), 2).astype(
            np.float32
        )
        looks = antennas * len(pieces)
        self._rules = (self._period, self._taps, fit, radius, known.oversampling, looks)
        shifts = np.union1d(known.aliases(), [-fmt.fft_len, fmt.fft_len])  # the prefix
        self._shifts = (0, *shifts[np.abs(shifts) < fmt.frame_len - fmt.symbol_len // 8].tolist())
        self._near_shifts = tuple(
            shift for shift in self._shifts if abs(shift) < 0.8 * known.length
        )
        self._cached_windows = lru_cache(64)(self._windows)
        #: How far before a hit `locate` may read or cut.
        self.lookback = max(self._shifts) + 2 * known.length + 2 * self._taps

    def time(self, history: History, hit: Hit) -> Sighting | None:
        """The frame at `hit`, unless no paths stand out there."""
        cfos = self._cfos_near(hit)
        paths, _ = self._find_paths(history, hit.centre, hit.centre, cfos)
        return paths and self._sighting(hit.centre, cfos, paths)

    def follow(
        self, history: History, hit: Hit, start: int, period: int, slack: int
    ) -> tuple[list[Sighting], bool]:
        """The frames, one each `period` from `start` on, whose training alone explains the samples
        beyond doubt; and whether more may follow. The first is sought at `hit`.
        """
        if self._near_shifts[1:]:
            return [], False
        cfos = self._cfos_near(hit) if self._wide else _CFOS
        windows = self._cached_windows((0,), (cfos,))
        samples = history.need_onward(hit.centre + windows.first, hit.centre + windows.end)
        places, variants, energy, ran_out = _kernels.follow_frames(
            samples,
            *windows.arguments,
            self._users,
            self._leaders,
            *self._rules,
            period,
            start - hit.centre,
            slack,
        )
        columns = (places + hit.centre).tolist()
        if self._wide:
            columns.append(_middle(cfos, variants, energy).tolist())
        return list(map(Sighting, *columns)), ran_out

    def locate(self, history: History, hit: Hit) -> Sighting | None:
        """As `time`, but moves to the frame of which `hit` is an alias."""
        centre, cfos, sighting = hit.centre, self._cfos_near(hit), None
        furthest, latest = centre - max(self._shifts), centre
        for _ in range(_MOST_MOVES + 1):
            paths, clear = self._find_paths(history, centre, latest, cfos)
            if paths is None:
                break
            sighting = self._sighting(centre, cfos, paths)
            shifts = self._near_shifts if clear else self._shifts
            shifts = tuple(shift for shift in shifts if centre + shift >= furthest)
            if not shifts[1:]:
                break
            if not (shift := self._best_shift(history, centre, latest, shifts, cfos, paths)):
                break
            centre += shift
            latest = max(latest, centre)
        return sighting

    def _cfos_near(self, hit: Hit) -> tuple[float, ...]:
        if self._wide or self._one_user:
            return tuple(hit.cfo + cfo for cfo in self._cfos)
        return self._cfos

    def _sighting(self, centre: int, cfos: tuple[float, ...], paths: _Paths) -> Sighting:
        coarse = float(_middle(cfos, paths.variants, paths.energy)) if self._wide else 0.0
        return Sighting(centre + paths.first, centre + paths.cut, coarse)

    def _profiles(
        self, history: History, centre: int, latest: int, windows: _Windows
    ) -> tuple[np.ndarray, np.ndarray]:
        # What precedes a break is left out, up to the `latest` centre tried. It would pass for
        # payload, and so make the rest of a training pass for the beginning of one.
        first, end = centre + windows.first, centre + windows.end
        samples = history.need_unbroken(first, end, latest + self._trained[0])
        profiles, energies = _kernels.delay_profiles(samples, *windows.arguments)
        return profiles[: len(self._users)], energies

    def _windows(self, shifts: tuple[int, ...], cfos: tuple[tuple[float, ...], ...]) -> _Windows:
        """For each shift, each offset in the one row of `cfos`, or in its row for each piece."""
        offsets = self._offsets if len(shifts) > 1 else self._offsets[: len(self._users)]
        positions = offsets[:, None] + np.repeat(shifts, len(cfos[0]))
        cycles = np.tile(cfos, len(shifts)) / self._known.format.fft_len
        first, end = int(positions.min()), int(positions.max()) + self._known.length
        levelled = (self._trained[0] - first, self._trained[1] - first)
        cycles = np.broadcast_to(cycles, positions.shape).astype(np.float32, order="C")
        return _Windows(
            first, end, (*levelled, positions - first, cycles, self._weights[: len(offsets)])
        )

    def _explained(self, profiles: np.ndarray, window: int) -> np.ndarray:
        """The energy by which the paths' taps exceed the others."""
        first = -window % self._period
        return profiles[..., : self._period] @ self._contrast[first : first + self._period]

    def _find_paths(
        self, history: History, centre: int, latest: int, cfos: tuple[float, ...]
    ) -> tuple[_Paths | None, bool]:
        """The paths, and whether they clearly explain every window of the training."""
        windows = self._cached_windows((0,), (cfos,))
        profiles, energies = self._profiles(history, centre, latest, windows)
        placed = _kernels.place_paths(profiles, self._users, *self._rules)
        if placed is None:
            return None, False
        paths = _Paths(*placed)
        return paths, _kernels.explains_clearly(paths.explained, energies, self._leaders)

    def _best_shift(
        self,
        history: History,
        centre: int,
        latest: int,
        shifts: tuple[int, ...],
        cfos: tuple[float, ...],
        paths: _Paths,
    ) -> int:
        """The alias that explains the most energy.

        With a user silent, the others' training fits the wrong turn just as well. But then either
        payload lies where training should be, or silence where payload should be.
        """
        turns = self._takes_turns
        # In the wrong turn, the offsets found are those of other users.
        tried = (cfos,) if turns else tuple((cfos[paths.variants[user]],) for user in self._users)
        windows = self._cached_windows(shifts, tried)
        profiles, energies = self._profiles(history, centre, latest, windows)
        explained = self._explained(profiles, paths.window).reshape(len(profiles), len(shifts), -1)
        fit = explained.max(axis=2).sum(axis=0)
        if turns:
            energies = energies[:, :: len(cfos)]
            training = energies[self._trained_pieces].sum(axis=0)
            fit += _TURN_WEIGHT * (energies[len(profiles) :].sum(axis=0) - (training - fit))
        return shifts[fit.argmax()]
