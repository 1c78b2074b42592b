"""Times a frame that the search has found, to the sample."""

from typing import NamedTuple

import numpy as np

from ... import _kernels
from .history import History, Sighting
from .known import KnownSignal
from .search import Hit

# Offsets tried for each user, around the search's. The wider set finds the users' middle.
_CFOS = np.array([-1, 0, 1]) / 3
_WIDE_CFOS = np.array([-2, -1, 0, 1, 2]) / 3
# With this share of every window's energy explained, no shift by half a window or more can fit.
_CLEAR_SHARE = 0.5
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


def _levelled(spectra: np.ndarray) -> np.ndarray:
    """Between a matched filter and an inverse one, since uneven carriers give false paths."""
    power = np.abs(spectra) ** 2
    weights = spectra / (power + 0.3 * (power**2).sum() / power.sum())
    return weights * np.sqrt(power.sum() / (power * np.abs(weights) ** 2).sum())


class FrameTimer:
    def __init__(self, known: KnownSignal, antennas: int, wide: bool) -> None:
        fmt, pieces = known.format, list(known.pieces)
        self._known, self._wide = known, wide
        self._one_user = len(fmt.users) == 1 or not fmt.training_symbols
        self._cfos = np.zeros(1) if self._one_user else _WIDE_CFOS if wide else _CFOS
        if fmt.preamble and fmt.training_symbols and self._one_user:
            pieces.append(known.piece(0, known.window_offset(0) - known.length))
        self._users = np.array([piece.user for piece in pieces], np.int32)
        offsets = [piece.offset for piece in pieces]
        trained = sorted({piece.offset for piece in known.pieces})
        self._by_window = np.equal.outer(trained, offsets).astype(np.float32)
        self._trained = trained[0], trained[-1] + known.length
        weights = np.array([piece.spectrum.conj() for piece in pieces])
        for user in np.unique(self._users):
            weights[self._users == user] = _levelled(weights[self._users == user])
        # The first payload symbols are only measured: their weights are zero.
        payload = min(fmt.training_symbols, fmt.data_symbols) if known.takes_turns else 0
        offsets += [known.window_offset(fmt.training_symbols + n) for n in range(payload)]
        self._offsets = np.array(offsets, np.int64)
        self._weights = np.pad(weights, ((0, payload), (0, 0))).astype(np.complex64)

        self._period = known.length // known.stride
        self._taps = max(min(fmt.channel_taps, 3 * self._period // 4), 1)
        fit, radius = min(self._taps, fmt.cp_len + 1), self._period // 16 + 2
        looks = antennas * len(pieces)
        self._rules = (self._period, self._taps, fit, radius, known.oversampling, looks)
        shifts = np.union1d(known.aliases(), [-fmt.fft_len, fmt.fft_len])  # the prefix
        self._shifts = np.append(0, shifts[np.abs(shifts) < fmt.frame_len - fmt.symbol_len // 8])
        self._near_shifts = self._shifts[2 * np.abs(self._shifts) < known.length]

    def time(self, history: History, hit: Hit) -> Sighting | None:
        """The frame at `hit`, unless no paths stand out there."""
        cfos = self._cfos_near(hit)
        paths, _ = self._find_paths(history, hit.centre, cfos)
        return paths and self._sighting(hit.centre, cfos, paths)

    def locate(self, history: History, hit: Hit, earliest: int) -> Sighting | None:
        """As `time`, but moves to the frame, from `earliest` on, of which `hit` is an alias."""
        centre, cfos, sighting = hit.centre, self._cfos_near(hit), None
        for _ in range(_MOST_MOVES + 1):
            paths, clear = self._find_paths(history, centre, cfos)
            if paths is None:
                break
            sighting = self._sighting(centre, cfos, paths)
            shifts = self._near_shifts if clear else self._shifts
            if len(shifts) == 1:
                break
            shifts = shifts[(shifts == 0) | (sighting.start + shifts >= earliest)]
            if not (shift := self._best_shift(history, centre, shifts, cfos, paths)):
                break
            centre += shift
        return sighting

    @property
    def lookback(self) -> int:
        """How far before a hit `locate` may read or cut."""
        moves = (_MOST_MOVES + 1) * int(self._shifts.max())
        return moves + 2 * self._known.length + self._known.format.channel_taps

    def _cfos_near(self, hit: Hit) -> np.ndarray:
        return self._cfos + hit.cfo if self._wide or self._one_user else self._cfos

    def _sighting(self, centre: int, cfos: np.ndarray, paths: _Paths) -> Sighting:
        coarse = 0.0
        if self._wide:
            heard = cfos[paths.variants][np.array(paths.energy) > 0.1 * max(paths.energy)]
            coarse = float(heard.min() + heard.max()) / 2
        return Sighting(centre + paths.first, centre + paths.cut, coarse)

    def _profiles(
        self, history: History, centre: int, positions: np.ndarray, cfos: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        first = int(positions.min())
        samples = history.need(centre + first, centre + int(positions.max()) + self._known.length)
        profiles, energies = _kernels.delay_profiles(
            samples,
            self._trained[0] - first,
            self._trained[1] - first,
            positions - first,
            np.broadcast_to(cfos / self._known.format.fft_len, positions.shape),
            self._weights[: len(positions)],
        )
        return profiles[: len(self._users), :, : self._period], energies

    def _explained(self, profiles: np.ndarray, window: int) -> np.ndarray:
        """The energy by which the paths' taps exceed the others."""
        share = self._taps / self._period
        inside = profiles.take(range(window, window + self._taps), axis=-1, mode="wrap").sum(-1)
        return (inside - share * profiles.sum(axis=-1)) * (self._known.stride / (1 - share))

    def _find_paths(
        self, history: History, centre: int, cfos: np.ndarray
    ) -> tuple[_Paths | None, bool]:
        count = len(self._users)
        positions = np.repeat(self._offsets[:count, None], len(cfos), axis=1)
        profiles, energies = self._profiles(history, centre, positions, cfos)
        placed = _kernels.place_paths(profiles, self._users, *self._rules)
        if placed is None:
            return None, False
        paths = _Paths(*placed)
        shares = self._explained(profiles, paths.window).max(axis=1) / (energies[:, 0] + 1e-20)
        return paths, bool((self._by_window @ shares).min() > _CLEAR_SHARE)

    def _best_shift(
        self, history: History, centre: int, shifts: np.ndarray, cfos: np.ndarray, paths: _Paths
    ) -> int:
        """The alias that explains the most energy.

        With a user silent, the others' training fits the wrong turn just as well. But then either
        payload lies where training should be, or silence where payload should be.
        """
        count, turns = len(self._users), self._known.takes_turns
        # In the wrong turn, the offsets found are those of other users.
        tried = cfos if turns else cfos[paths.variants][self._users, None]
        per_shift = tried.shape[-1]
        positions = self._offsets[:, None] + np.repeat(shifts, per_shift)
        profiles, energies = self._profiles(history, centre, positions, np.tile(tried, len(shifts)))
        explained = self._explained(profiles, paths.window).reshape(count, -1, per_shift)
        fit = explained.max(axis=2).sum(axis=0)
        if turns:
            energies = energies[:, ::per_shift]
            training = (self._by_window / self._by_window.sum(1, keepdims=True)) @ energies[:count]
            fit += _TURN_WEIGHT * (energies[count:].sum(axis=0) - (training.sum(axis=0) - fit))
        return int(shifts[fit.argmax()])
