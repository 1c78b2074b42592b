"""Finds each user's paths in the delay profiles of its reference, and of the preamble."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ... import _kernels
from .history import History, Position
from .reference import ReferenceSignal

# A user with less of the strongest one's energy counts as silent.
_ACTIVE_SHARE = 0.1

#: In subcarrier spacings.
Offsets = tuple[float, ...]


class Paths(NamedTuple):
    """What `place_paths` gives, and the offsets that its `variants` count."""

    first: int
    cut: int
    window: int
    variants: list[int]
    energy: list[float]
    explained: list[float]
    cfos: Offsets
    clear: bool  #: whether the paths explain over half of the reference's energy in every window
    share: float  #: what they explain in all windows, over what they would on a clean link

    @property
    def user_cfos(self) -> Offsets:
        return tuple(map(self.cfos.__getitem__, self.variants))

    def position(self, centre: int, remove_cfo: bool) -> Position:
        coarse = middle_offset(self.user_cfos, self.energy) if remove_cfo else 0.0
        return Position(centre + self.first, centre + self.cut, coarse)


class Windows(NamedTuple):
    first: int  #: the samples that they cover, from the frame's centre
    end: int
    arguments: tuple[Any, ...]  #: for `delay_profiles`


def active_users(energy: list[float]) -> list[bool]:
    least = _ACTIVE_SHARE * max(energy)
    return [own > least for own in energy]


def middle_offset(cfos: Offsets, energy: list[float]) -> float:
    """The offset midway between those of the active users."""
    active = [cfo for cfo, heard in zip(cfos, active_users(energy), strict=True) if heard]
    return (min(active) + max(active)) / 2


def _levelled(spectra: np.ndarray) -> np.ndarray:
    """Between a matched filter and an inverse one, since uneven carriers give false paths."""
    power = np.abs(spectra) ** 2
    weights = spectra / (power + 0.3 * (power**2).sum() / power.sum())
    return weights * np.sqrt(power.sum() / (power * np.abs(weights) ** 2).sum())


class PathFinder:
    """Arrays here have a row for each reference symbol, that is, for each user in each window."""

    def __init__(self, reference: ReferenceSignal, antennas: int) -> None:
        fmt, symbols = reference.format, list(reference.symbols)
        self.reference = reference
        if fmt.preamble and reference.searched[:1] == [0] and reference.users == 1:
            symbols.append(reference.symbol_at(0, reference.window_offset(0) - reference.length))
        self.users = np.array([symbol.user for symbol in symbols], np.int32)
        offsets = [symbol.offset for symbol in symbols]
        searched = sorted({symbol.offset for symbol in reference.symbols})
        self._searched = searched[0], searched[-1] + reference.length
        #: The first row in the same window, or -1 for the preamble; and whether that is the row.
        self.leaders = np.array(
            [offsets.index(at) if at in searched else -1 for at in offsets], np.int32
        )
        self.leads = self.leaders == np.arange(len(symbols))
        #: Whether several users each have windows of their own.
        self.in_turns = reference.users > 1 and len(searched) == len(symbols)

        spectra = np.array([symbol.spectrum for symbol in symbols])
        weights = spectra.conj()
        for user in range(reference.users):
            weights[self.users == user] = _levelled(weights[self.users == user])
        payload = np.setdiff1d(fmt.payload_symbols, reference.searched).astype(int)
        payload = payload[: max(fmt.training_symbols, len(searched)) * reference.takes_turns]
        #: How many windows in the first payload symbols can be added. Only their energy is taken.
        self.payload_windows = len(payload)
        self._offsets = np.array([*offsets, *map(reference.window_offset, payload)], np.int64)
        self._weights = np.pad(weights, ((0, len(payload)), (0, 0))).astype(np.complex64)

        period = reference.period
        self._one_period = (np.arange(period) + period // 2) % period - period // 2
        #: Whether the reference fills only some of the carriers that are sent in its windows.
        self.is_partial = period < reference.length or reference.lies_among_data
        # Of each window's energy, what one period of its profiles gets on a clean link.
        shares = np.array([reference.share_at(offset) for offset in offsets], np.float32)
        self._due_shares = shares[:, None] * (period / reference.length)
        taps = max(min(fmt.channel_taps, 3 * period // 4), 1)
        fit, radius = min(taps, fmt.cp_len + 1), period // 16 + 2
        if reference.users > 1:  # They lie anywhere in the prefix, short of each other's aliases.
            nearest = min([period, *(abs(shift) for shift in reference.aliases())])
            taps = max(taps, min(fmt.cp_len + 1, int(nearest) // 2))
        #: How many taps hold the paths of all users.
        self.taps = taps
        #: Times a profile whose paths begin at tap 0, the energy by which they exceed the floor.
        self.contrast = ((np.arange(period) < taps) - taps / period) / (1 - taps / period)
        # Scattered carriers spread much of a path's energy over all delays.
        ideal = (np.abs(np.fft.ifft(weights * spectra)) ** 2).sum(axis=0)[self._one_period]
        self._best_share = max(float(np.roll(ideal, taps // 2) @ self.contrast / ideal.sum()), 0.01)
        #: The kernels' `PlacementRules`.
        self.rules = (period, taps, fit, radius, reference.oversampling, antennas * len(symbols))
        self.windows = lru_cache(64)(self._windows)

    def rows(self, cfos: Offsets) -> tuple[Offsets, ...]:
        """For each reference symbol, only its user's offset."""
        return tuple([(cfos[user],) for user in self.users.tolist()])

    def _windows(
        self, cfos: tuple[Offsets, ...], shifts: tuple[int, ...] = (0,), payload: bool = False
    ) -> Windows:
        """For each shift, each offset in the one row of `cfos`, or in its row for each symbol."""
        offsets = self._offsets if payload else self._offsets[: len(self.users)]
        positions = offsets[:, None] + np.repeat(shifts, len(cfos[0]))
        cycles = np.tile(cfos, len(shifts)) / self.reference.format.fft_len
        # Antennas are levelled on the same samples, whichever shifts are tried.
        first = min(int(positions.min()), self._searched[0])
        end = max(int(positions.max()) + self.reference.length, self._searched[1])
        levelled = (self._searched[0] - first, self._searched[1] - first)
        cycles = np.broadcast_to(cycles, positions.shape).astype(np.float32, order="C")
        weights = self._weights[: len(offsets)]
        return Windows(first, end, (*levelled, positions - first, cycles, weights))

    def profiles(
        self, history: History, centre: int, latest: int, windows: Windows
    ) -> tuple[np.ndarray, np.ndarray]:
        """One period of each reference symbol's delay profiles, and each window's energy."""
        # What precedes a break is left out, up to the `latest` centre tried. It would pass for
        # payload, and so make the rest of a training pass for the beginning of one.
        first, end = centre + windows.first, centre + windows.end
        samples = history.need_unbroken(first, end, latest + self._searched[0])
        profiles, energies = _kernels.delay_profiles(samples, *windows.arguments)
        profiles = profiles[: len(self.users)]
        if len(self._one_period) < profiles.shape[2]:
            profiles = profiles.take(self._one_period, axis=2)
        return profiles, energies

    def place(self, profiles: np.ndarray, energies: np.ndarray, cfos: Offsets) -> Paths | None:
        """The paths in profiles taken at `cfos`, unless none stand out."""
        placed = _kernels.place_paths(profiles, self.users, *self.rules)
        if placed is None:
            return None
        if self.is_partial:  # What lies on the reference's own carriers, or should lie there.
            on_carriers = profiles.sum(axis=2).max(axis=1, keepdims=True)
            energies = np.maximum(on_carriers, energies * self._due_shares)
        clear = _kernels.explains_clearly(placed[-1], energies, self.leaders)
        share = sum(placed[-1]) / (sum(energies[self.leads, 0].tolist()) + 1e-30)
        return Paths(*placed, cfos, clear, share / self._best_share)  # type: ignore[call-arg]

    def find(self, history: History, centre: int, latest: int, cfos: Offsets) -> Paths | None:
        return self.place(*self.profiles(history, centre, latest, self.windows((cfos,))), cfos)
