"""Two measures of how well a stream matches a cell's DMRS: one to search with, one to confirm."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from ...algebra import transform
from ...frontend.detector.history import History
from .slots import SlotLayout

# The cover codes repeat after so many subcarriers, and so tell delays apart within fft_len / this.
COVER_PERIOD = 4
# A path counts for the timing from this share of the strongest one's power, which is above the
# sidelobes of that one.
_WEAKEST_PATH = 0.1


@dataclass(eq=False)
class _Comb:
    """The DMRS of the one or two users that differ only in their cover code."""

    symbols: list[int]
    bins: np.ndarray
    conjugates: np.ndarray  #: (slot numbers, symbols, bins): of the first user's DMRS
    users: list[int]


def _combs(layout: SlotLayout) -> list[_Comb]:
    combs: dict[tuple, _Comb] = {}
    for k, (grant, dmrs) in enumerate(zip(layout.cell.users, layout.dmrs, strict=True)):
        key = (grant.first_prb, grant.prbs, grant.dmrs_port // 2, grant.dmrs_id, grant.dmrs_symbols)
        if key in combs:
            combs[key].users.append(k)
        else:
            bins = layout.dmrs_bins(grant)
            combs[key] = _Comb(list(grant.dmrs_symbols), bins, dmrs.conj(), [k])
    return list(combs.values())


@dataclass(eq=False)
class Match:
    """What `DmrsMatcher.confirm` finds, with one entry for each slot tried."""

    users: np.ndarray  #: (slots, users): whether the DMRS of the user's comb is there
    strength: np.ndarray  #: greater, the better the timing fits
    start: np.ndarray  #: where the frame begins by its first path

    @property
    def found(self) -> np.ndarray:
        return self.users.any(axis=1)


class DmrsMatcher:
    """Compares a stream with the DMRS. Starts are those of the slots' frames."""

    def __init__(self, layout: SlotLayout, history: History, antennas: int) -> None:
        self._layout, self._combs = layout, _combs(layout)
        self._history, self._antennas = history, antennas
        self._symbols = sorted({symbol for comb in self._combs for symbol in comb.symbols})
        # Windows open in the middle of the prefix, which leaves room for errors either way.
        self._advance = layout.cp_len // 2
        self._steps = [
            (comb.conjugates[..., 2:] * comb.conjugates[..., :-2].conj()).transpose(1, 2, 0).copy()
            for comb in self._combs
        ]

    def _spectra(self, firsts: np.ndarray) -> np.ndarray:
        """(..., antennas, fft_len), without the bin of a radio's DC offset, or windows with NaN."""
        size = self._layout.fft_len
        windows = np.empty((firsts.size, self._antennas, size), np.complex64)
        for window, first in zip(windows, firsts.ravel().tolist(), strict=True):
            window[:] = self._history.read(first, first + size).T
        spectra = transform(windows, in_place=True).reshape(*firsts.shape, -1, size)
        spectra[~np.isfinite(spectra[..., 0])] = 0
        spectra[..., 0] = 0
        return spectra

    def propose(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest start and slot number between each two neighbours in `edges`.

        It compares the phase from pilot to pilot, which needs no timing and sums over antennas, so
        that all slot numbers cost one matrix product. That phase gives the start but for a multiple
        of fft_len / COVER_PERIOD, and it may be a whole window off.
        """
        layout = self._layout
        hop, period = layout.fft_len // 2, layout.fft_len // COVER_PERIOD
        starts = np.arange(edges[0], edges[-1], period)
        bodies = starts[:, None] + layout.body_starts
        origin = bodies[0, self._symbols[0]] - self._advance
        nearest = (bodies - self._advance - origin + hop // 2) // hop
        firsts = origin + hop * np.arange(nearest[-1, self._symbols[-1]] + 1)
        turns = np.exp(2j * np.pi / period * (bodies - origin - hop * nearest)).astype(np.complex64)
        spectra = self._spectra(firsts)
        best = np.zeros((len(starts), layout.slot_count), np.complex64)
        for comb, steps in zip(self._combs, self._steps, strict=True):
            pilots = spectra.take(comb.bins, axis=-1)
            seen = (pilots[..., 2:] * pilots[..., :-2].conj()).sum(axis=1)
            seen = np.nan_to_num(seen / np.abs(seen), posinf=0, neginf=0)  # No spur outweighs.
            sums = sum(
                (seen @ own)[nearest[:, symbol]] * turns[:, symbol, None]
                for symbol, own in zip(comb.symbols, steps, strict=True)
            ) / np.sqrt(steps[..., 0].size)
            np.copyto(best, sums, where=np.abs(sums) > np.abs(best))
        numbers = np.abs(best).argmax(axis=1)
        peaks = best[np.arange(len(best)), numbers]
        spans = np.split(np.arange(len(starts)), np.searchsorted(starts, edges[1:-1]))
        chosen = [span[np.abs(peaks[span]).argmax()] for span in spans]
        late = np.rint(-np.angle(peaks[chosen]) / (2 * np.pi) * period).astype(int)
        return starts[chosen] + late, numbers[chosen]

    def confirm(self, starts: np.ndarray, numbers: np.ndarray, false_alarms: float) -> Match:
        """Look for each slot's DMRS within fft_len / (2·COVER_PERIOD) of its start.

        Noise or another signal is taken for it with a probability of at most `false_alarms`.
        """
        layout = self._layout
        firsts = starts[:, None] + layout.body_starts[self._symbols] - self._advance
        spectra = self._spectra(firsts)
        strength, delays = np.zeros(len(starts)), np.empty((len(starts), len(layout.cell.users)))
        for comb in self._combs:
            rows = np.searchsorted(self._symbols, comb.symbols)
            gains = spectra.take(comb.bins, axis=-1).take(rows, axis=1)
            gains *= comb.conjugates[numbers][:, :, None]
            profile = _DelayProfile(gains, comb, layout)
            strength += len(comb.bins) * profile.strength
            delays[:, comb.users] = profile.first_path(false_alarms / len(self._combs))[:, None]
        late = np.rint(np.nan_to_num(np.fmin.reduce(delays, axis=1))).astype(int)
        return Match(np.isfinite(delays), np.nan_to_num(strength), starts + late)


class _DelayProfile:
    """The share of a comb's energy that one path of one of its users explains, by delay.

    By chance a share has a beta distribution, with fewer degrees of freedom the more alike the
    antennas are, as they are under one interferer.
    """

    def __init__(self, gains: np.ndarray, comb: _Comb, layout: SlotLayout) -> None:
        """`gains`, (slots, symbols, antennas, pilots), are from windows half a prefix early."""
        slots, width = len(gains), gains.shape[-1]
        self._pilots = np.count_nonzero(comb.bins)  # The one on the DC offset was emptied.
        parts = gains.view(np.float32).reshape(slots, -1)
        parts /= np.sqrt(np.einsum("sn,sn->s", parts, parts))[:, None]
        covariance = gains @ gains.conj().swapaxes(-1, -2)
        above_eigenvalues = np.linalg.norm(covariance @ covariance, axis=(-2, -1)) ** 0.5
        self._freedom = np.fmax(1 / above_eigenvalues.max(axis=1), 1)
        size = 1 << (3 * width // 2).bit_length()
        padded = np.zeros((*gains.shape[:-1], size), np.complex64)
        padded[..., :width] = gains
        paths = transform(padded, inverse=True, in_place=True).view(np.float32)
        paths = paths.reshape(slots, -1, 2 * size)
        power = np.einsum("sad,sad->sd", paths, paths)
        power = (power[:, ::2] + power[:, 1::2]) * (size / self._pilots)
        self._floor = np.median(power, axis=1) * self._pilots / np.log(2)  # 1 or more for noise
        self._step, self._oversampling = layout.fft_len / (2 * size), size / self._pilots
        self._prefix = round(layout.cp_len / self._step) + 1  # in steps
        lags = self._prefix // 2 + np.arange(-size // 4 - 1, size // 4 + 1)
        self._first_delay = lags[0] * self._step - layout.cp_len // 2
        # (slots, codes, delays). The second cover code looks like a delay of half the period.
        both = power.take(lags + size // 2 * np.arange(2)[:, None], axis=1, mode="wrap")
        self._shares = both[:, : len(comb.users)]
        self._spread = self._within_prefix(self._shares)
        #: (slots,): how well the timing fits. The other code counts even if no listed user has it.
        self.strength = both.max(axis=(1, 2)) + self._within_prefix(both)

    def _within_prefix(self, shares: np.ndarray) -> np.ndarray:
        """(slots,): the largest share of all paths within a prefix's length."""
        sums = np.cumsum(shares.sum(axis=1), axis=1) / self._oversampling
        return (sums[:, self._prefix :] - sums[:, : -self._prefix]).max(axis=1)

    def _chance(self, paths: float, false_alarms: float) -> np.ndarray:
        """The share that so many paths reach by chance, at some delay, with this probability."""
        rest = (self._pilots - paths) * self._freedom
        return 1 - betaincinv(rest, paths * self._freedom, false_alarms / self._pilots)

    def first_path(self, false_alarms: float) -> np.ndarray:
        """The delay in samples of any user's first path, or NaN where there is no DMRS."""
        before, shares, after = (self._shares[..., n : n - 2 or None] for n in range(3))
        highest, users = shares.max(axis=2), shares.shape[1]
        # The DMRS shows as one strong path, or as many within a prefix's length.
        one_path = self._chance(1, false_alarms / 2)
        many_paths = self._chance(
            users * max(self._prefix / self._oversampling, 1), false_alarms / 2
        )
        found = (highest.max(axis=1) > one_path) | (self._spread > many_paths)

        above_noise = np.minimum(one_path * self._floor, highest.max(axis=1))
        level = np.maximum(above_noise[:, None], _WEAKEST_PATH * highest)[..., None]
        peaks = (shares >= level) & (shares >= before) & (shares > after)
        peaks &= np.arange(shares.shape[2]) >= shares.argmax(axis=2)[..., None] - self._prefix
        index = peaks.any(axis=1).argmax(axis=1)
        rows = np.arange(len(index))
        user = peaks[rows, :, index].argmax(axis=1)
        left, top, right = np.sqrt(self._shares[rows, user, index + np.arange(3)[:, None]])
        position = index + 1 + (right - left) / (4 * top - 2 * (left + right))
        found &= peaks.any(axis=(1, 2))
        return np.where(found, self._first_delay + position * self._step, np.nan)
