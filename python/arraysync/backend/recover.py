"""A second, slower try at frames in trouble: interference, late users, far offsets and motion."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..algebra import adjoint, phasors, phasors_of_cycles
from ..eigen import eigh
from .chain import BackEnd, Reception
from .channel import ChannelFit, Channels
from .measure import UNDECODED
from .prefixes import check_prefixes
from .presence import FALSE_ALARMS
from .records import Frames
from .reference import ReferenceFit
from .whiten import MOST_ANTENNAS, is_correlated, lagged_samples, whitened

#: A second try must leave this much less, since it has more freedom to fit the noise.
CLEARLY_CLOSER = 0.9
#: What a missing user counts for, against a distance of at most 2.
_MISSING = 3
#: In spacings: how far from an offset its sidelobes still hold a few percent of the power.
_SIDELOBES = 2
#: With this share of noise on an antenna, one symbol says too little of the channel to follow it.
_TOO_FAINT = 0.8
_MOST_BLIND_SYMBOLS = 24
_MOST_BLIND_ANTENNAS = 8


class Recovered(NamedTuple):
    """Each field is (frames,)."""

    mended: np.ndarray
    disturbed: np.ndarray  #: the training holds more than its users and white noise


class Recovery:
    """Replaces the reception of a frame only with a clearly better one."""

    def __init__(self, back_end: BackEnd) -> None:
        self._back_end = back_end

    def __call__(
        self, frames: Frames, trained: Channels, reception: Reception, search: bool = True
    ) -> Recovered:
        """Mend `reception` in place, which began from `trained`. Without `search` its users and
        offsets are final."""
        active, delivery = reception.channels.active, reception.delivery
        errors = active & delivery.has_errors
        changed = _may_follow(reception)
        disturbed = (errors | search & ~active).any(axis=1)
        if disturbed.any():
            disturbed[disturbed] = self._is_disturbed(frames[disturbed], trained[disturbed])
        mended = np.zeros(len(frames), bool)
        if len(chosen := np.flatnonzero(changed)):
            followed = self._back_end.follow(frames[chosen], trained[chosen])
            mended[_offer(reception, chosen, followed)] = True
        unsolved = (reception.delivery.has_errors | ~active).any(axis=1)
        again = disturbed & unsolved
        if search:
            again |= ~active.any(axis=1) | (active & delivery.empty_edge).any(axis=1)
        if len(chosen := np.flatnonzero(again)):
            part = frames[chosen]
            known = trained[chosen]
            cfo, found = self._search(part) if search else (known.cfo, known.active)
            if (some := found.any(axis=1)).any():
                other = self._receive(part[some], cfo[some], found[some])
                mended[_offer(reception, chosen[some], other)] = True
        if search:
            self._drop_far_users(frames, reception, disturbed)
        return Recovered(mended, disturbed)

    def _drop_far_users(self, frames: Frames, reception: Reception, disturbed: np.ndarray) -> None:
        """A sidelobe of an offset beyond the reach can pass for a user, though a garbled one."""
        channels = reception.channels
        garbled = channels.active & (reception.delivery.distance > UNDECODED) & disturbed[:, None]
        if len(chosen := np.flatnonzero(garbled.any(axis=1))):
            cfo = self._further.search(frames[chosen])[0]
            channels.active[chosen] &= ~(garbled[chosen] & (np.abs(cfo) > self._back_end.reach))

    @cached_property
    def _further(self) -> ReferenceFit:
        own = self._back_end
        return ReferenceFit(own.basis, own.subarrays, own.reach + _SIDELOBES)

    @cached_property
    def _wide(self) -> BackEnd:
        """For paths anywhere in the prefix, whether users are late or the whitening delays them."""
        own = self._back_end
        return BackEnd(
            own.format,
            own.subarrays,
            reach=own.reach,
            modulations=own.modulations,
            whole_prefix=True,
        )

    def _is_disturbed(self, frames: Frames, trained: Channels) -> np.ndarray:
        own = self._back_end
        samples = own.windows.samples(frames, own.cells.training)
        fit = own.reference.fit(
            frames, own.reference.without_data(samples, trained.cfo), trained.cfo
        )
        disturbed = fit.left_over().coloured
        disturbed |= check_prefixes(own.format, frames, fit.noise, ~disturbed).contradicted
        # Emptied data cells make any noise look correlated.
        return (
            disturbed
            if own.reference.blanks
            else disturbed | is_correlated(fit.residual, fit.freedom)
        )

    def _search(self, frames: Frames) -> tuple[np.ndarray, np.ndarray]:
        """Offsets and active users, from the whitened frames, or else as they are.

        Whitening a frame by its own statistics brings an interferer down to the users' level.
        """
        wide, strongest = self._wide, _strongest_directions(frames)
        symbols = np.arange(min(wide.format.symbol_count, _MOST_BLIND_SYMBOLS))
        rows = len(symbols) * wide.format.fft_len
        lagged = lagged_samples(wide.windows, strongest, symbols, rows // 4)
        found = []
        for view in (frames, whitened(strongest, lagged, np.full(len(frames), rows))):
            cfo, each = wide.reference.search(view)
            chance = wide.reference.chances(view, each, cfo)
            if len(each) > 1:  # What a fit of them all leaves for one user looks like that user.
                chance[~wide.reference.shows(view, cfo)] = 1
            found.append((cfo, chance))
        (cfo, chance), (other_cfo, other_chance) = found
        cfo = np.where(other_chance < np.fmax(chance, FALSE_ALARMS), other_cfo, cfo)
        return cfo, (np.fmin(chance, other_chance) < FALSE_ALARMS) & (np.abs(cfo) < wide.reach)

    def _receive(self, frames: Frames, cfo: np.ndarray, active: np.ndarray) -> Reception:
        """Whiten by what the training leaves over, decode, and do both again with the decisions."""
        wide, training = self._wide, self._wide.cells.training
        clean, cfo = frames, cfo * active
        can_whiten = frames.antennas <= min(MOST_ANTENNAS, wide.reference.rows // 8)
        if can_whiten:
            lagged = lagged_samples(wide.windows, frames, training, wide.reference.rows)
            lagged = wide.reference.without_data(lagged, cfo)
            fit = wide.reference.fit(frames, lagged, cfo, self._no_prior(active))
            clean = whitened(frames, fit.residual, fit.freedom)
        trained = wide.reference(clean, cfo, active, step=True).only_active(wide.reach)
        if not wide.format.data_symbols:
            return self._on_antennas(frames, wide(clean, trained), None)
        channels, track, first = wide.decode(clean, trained)
        if can_whiten:
            sent, symbols = wide.known(clean, track, active), wide.known_symbols
            lagged = lagged_samples(wide.windows, frames, symbols, sent[0, 0].size)
            design = wide.basis.design(sent, symbols)
            fit = ChannelFit(design, channels.cfo, lagged, self._no_prior(active))
            clean = whitened(frames, fit.residual, fit.freedom)
            trained = wide.fit(clean, sent, wide.reference(clean, channels.cfo, active))[0]
            channels, track, first = wide.decode(clean, trained)
        sent = wide.known(clean, track, active)
        reception = wide.conclude(trained, channels, track, first)
        if len(chosen := np.flatnonzero(_may_follow(reception))):
            _offer(reception, chosen, wide.follow(clean[chosen], trained[chosen]))
        return self._on_antennas(frames, reception, (sent, channels.cfo))

    def _no_prior(self, active: np.ndarray) -> np.ndarray:
        """A ridge that leaves the active users' taps free, however weak they are."""
        return np.where(active, 0, 1e9)[..., None]

    def _on_antennas(
        self, frames: Frames, reception: Reception, known: tuple[np.ndarray, np.ndarray] | None
    ) -> Reception:
        """With the channels and SNR of the antennas themselves, on the first try's delays."""
        wide, own, found = self._wide, self._back_end.basis, reception.channels
        raw = wide.reference(frames, found.cfo if known is None else known[1], found.active)
        unexplained = raw.noise.power
        if known is not None:
            raw = wide.fit(frames, known[0], raw)[0]
        shift = own.windows.advance - wide.windows.advance
        paths = wide.basis.responses * phasors_of_cycles(-shift * own.windows.frequencies)[:, None]
        turns = phasors(raw.cfo * (own.centres - wide.basis.centres))[..., None, None]
        taps = own.taps_of(paths) @ raw.taps * turns
        channels = replace(raw, cfo=found.cfo, cfo_variance=found.cfo_variance, taps=taps)
        return Reception(channels, reception.delivery, wide.snr(raw), unexplained)


def _strongest_directions(frames: Frames) -> Frames:
    if frames.antennas <= _MOST_BLIND_ANTENNAS:
        return frames
    samples = frames.samples * frames.gain[:, None, None]
    directions = eigh(adjoint(samples) @ samples)[1][..., -_MOST_BLIND_ANTENNAS:]
    return replace(frames, samples=samples @ directions, gain=np.ones_like(frames.gain))


def _may_follow(reception: Reception) -> np.ndarray:
    changed = reception.channels.active & reception.delivery.has_changed
    return changed.any(axis=1) & (reception.channels.noise.power < _TOO_FAINT)


def _cost(reception: Reception) -> np.ndarray:
    distance = np.nan_to_num(reception.delivery.loss, nan=_MISSING)
    return np.where(reception.channels.active, distance, _MISSING)


def _offer(reception: Reception, frames: np.ndarray, other: Reception) -> np.ndarray:
    """Take `other`, which is of these `frames`, where it is clearly better, and say where."""
    before, after = _cost(reception)[frames], _cost(other)
    both = (before < _MISSING) & (after < _MISSING)
    better = after.sum(axis=1) < np.where(both, CLEARLY_CLOSER * before, before).sum(axis=1)
    reception[frames[better]] = other[better]
    return frames[better]
