"""The first estimate of the channels, and if need be of the offsets, from any grid's reference."""

from functools import cached_property

import numpy as np

from ..algebra import limit
from ..errors import check_number
from .channel import MARGIN_POWER, ChannelFit, Channels, DelayBasis, filter_in_beams
from .presence import FALSE_ALARMS
from .records import Frames
from .search import PilotSearch

#: The noise first assumed, as a share of the frame's power. It only keeps the fit solvable.
_FIRST_NOISE = 0.01


def reach_for(max_cfo: float) -> float:
    """How far to search, so that the peak of an offset at `max_cfo` lies well inside."""
    return max(check_number("max_cfo", max_cfo, 0, 1 << 15), 0.5) + 0.3


class ReferenceFit:
    def __init__(self, basis: DelayBasis, subarrays: int, reach: float) -> None:
        self._basis, self._subarrays, self._reach = basis, subarrays, reach
        self._windows, self._symbols, fmt = basis.windows, basis.cells.training, basis.cells.format
        known = fmt.reference[:, self._symbols].any(axis=0)
        #: (users, symbols, fft_len): data that is taken out before the fit
        self._data = fmt.data[:, self._symbols] & ~known
        self.blanks = int(self._data.any(axis=0).sum())
        #: The dimensions of the training symbols that remain.
        self.rows = known.size - self.blanks
        self._design = basis.design(fmt.reference[:, self._symbols], self._symbols)
        prior = np.full(len(basis.delays), MARGIN_POWER)
        prior[basis.core] = 1
        self._first_ridge = _FIRST_NOISE * len(fmt.users) * prior.sum() / prior
        times = basis.times(self._symbols)
        self._longest_step = np.pi / (4 * np.abs(times).max())

    def __call__(
        self, frames: Frames, cfo: np.ndarray, active: np.ndarray | None = None, step: bool = False
    ) -> Channels:
        """The channels at `cfo` (frames, users), which a `step` may improve.

        Without `active`, users count as active where their training shows.
        """
        samples = self.without_data(self._windows.samples(frames, self._symbols), cfo)
        ridge = self.fit(frames, samples, cfo).next_ridge()
        if step:
            fit = self.fit(frames, samples, cfo, ridge, step=True)
            cfo, ridge = cfo + limit(fit.offset_step()[0], self._longest_step), fit.next_ridge()
        fit = self.fit(frames, samples, cfo, ridge)
        channels = self._channels(fit, cfo)
        if active is None:
            chance = self.chances(frames, self._each_alone(frames, samples, channels), cfo)
            active = fit.active_users() & (chance < FALSE_ALARMS)
        channels.active = active.copy()
        return channels.only_active()

    def at_once(self, frames: Frames, cfo: np.ndarray) -> Channels:
        """One fit at offsets that are final, or NaN for silent users. It keeps the empty taps."""
        known = np.nan_to_num(cfo)
        samples = self.without_data(self._windows.samples(frames, self._symbols), known)
        channels = self._channels(self.fit(frames, samples, known), known, pruned=False)
        channels.active = np.isfinite(cfo)
        return channels.only_active()

    def acquire(self, frames: Frames) -> Channels:
        """Search for the offsets too."""
        return self(frames, self.search(frames)[0], step=True).only_active(self._reach)

    def at(
        self,
        frames: Frames,
        cfo: np.ndarray,
        trusted: bool = False,
        variance: np.ndarray | None = None,
    ) -> Channels:
        """Start from the offsets that someone else found, which are NaN for silent users.

        Users who are not `trusted` must show. Offsets with a `variance` count beside the fit's.
        """
        present, cfo = np.isfinite(cfo), np.nan_to_num(cfo)
        channels = self(frames, cfo, present if trusted else None, step=True)
        if variance is not None:
            weight = np.where(present, variance / (variance + channels.cfo_variance), 0)
            channels = self(frames, cfo + weight * (channels.cfo - cfo), channels.active)
            channels.cfo_variance *= weight
        channels.active &= present
        return channels.only_active()

    def search(self, frames: Frames) -> tuple[np.ndarray, list[np.ndarray]]:
        """The offsets (frames, users), and for each user the training's samples that gave it."""
        samples = self._windows.samples(frames, self._symbols)
        reference = self._basis.cells.reference(frames, self._symbols)
        each = [samples] * len(self._searches)
        cfo = np.stack([search(samples, reference) for search in self._searches], axis=1)
        if len(each) > 1:  # Once more, for what a user leaks into another's cells picks aliases.
            fit = self.fit(frames, self.without_data(samples, cfo), cfo)
            each = self._each_alone(frames, samples, self._channels(fit, cfo))
            found = [
                search(own, reference) for search, own in zip(self._searches, each, strict=True)
            ]
            cfo = np.stack(found, axis=1)
        return cfo, each

    def shows(self, frames: Frames, cfo: np.ndarray) -> np.ndarray:
        """(frames, users): whose taps matter in a fit of all users at `cfo`."""
        samples = self.without_data(self._windows.samples(frames, self._symbols), cfo)
        return self.fit(frames, samples, cfo, np.zeros(1)).active_users()

    def chances(self, frames: Frames, each: list[np.ndarray], cfo: np.ndarray) -> np.ndarray:
        """(frames, users): how often `each` user's samples would look as they do without it."""
        reference = self._basis.cells.reference(frames, self._symbols)
        found = [s.chance(each[k], reference, cfo[:, k]) for k, s in enumerate(self._searches)]
        return np.stack(found, axis=1)

    def fit(
        self,
        frames: Frames,
        samples: np.ndarray,
        cfo: np.ndarray,
        ridge: np.ndarray | None = None,
        step: bool = False,
    ) -> ChannelFit:
        """One fit to the training's `samples`, which hold no data and any number of columns."""
        design = self._design
        if frames.reference is not None:
            design = self._basis.design(frames.reference[:, :, self._symbols], self._symbols)
        ridge = self._first_ridge if ridge is None else ridge
        return ChannelFit(design, cfo, samples, ridge, step=step, blanks=self.blanks)

    def without_data(self, samples: np.ndarray, cfo: np.ndarray) -> np.ndarray:
        """The training's `samples`, with each user's data cells emptied at its own offset."""
        for user in np.flatnonzero(self._data.any(axis=(1, 2))):
            spectra = self._windows.spectra(samples, self._symbols, cfo[:, user])
            spectra[:, self._data[user]] = 0
            samples = self._windows.waves(spectra, self._symbols, cfo[:, user])
        return samples

    @cached_property
    def _searches(self) -> list[PilotSearch]:
        return [PilotSearch(self._basis, k, self._reach) for k in range(self._basis.cells.users)]

    def _channels(self, fit: ChannelFit, cfo: np.ndarray, pruned: bool = True) -> Channels:
        basis, noise = self._basis, fit.left_over()
        # On a narrow band, taps that no ridge has pruned are too uncertain one by one to filter.
        taps = filter_in_beams(fit, self._subarrays, noise) if pruned else fit.taps
        # Cramér-Rao, for the spread of each user's training over time.
        times = basis.windows.middles(self._symbols) - basis.centres[:, None]
        moment = (basis.symbol_energy * (times**2 + np.pi**2 / 3)).sum(axis=1)
        white = noise.whiten((basis.in_band @ taps).reshape(len(cfo), -1, taps.shape[3]))
        snr = np.square(np.abs(white)).reshape(*cfo.shape, -1).sum(axis=2)
        variance = basis.cells.carriers.mean(axis=1) / (2 * moment * snr + 1)
        share = fit.determined.sum(axis=2) / basis.training_energy
        return Channels(np.ones(cfo.shape, bool), cfo.copy(), variance, taps, noise, share)

    def _each_alone(
        self, frames: Frames, samples: np.ndarray, channels: Channels
    ) -> list[np.ndarray]:
        if self._basis.cells.users == 1:
            return [samples]
        reference = self._basis.cells.reference(frames, self._symbols)
        arriving = self._basis.arriving(reference, self._symbols, channels)
        rest = samples - arriving.sum(axis=1)
        return [rest + arriving[:, k] for k in range(arriving.shape[1])]
