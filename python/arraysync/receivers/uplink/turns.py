"""Acquisition where no two users train in the same symbol: a single-user fit for each."""

from functools import partial

import numpy as np

from ... import _kernels
from ..algebra import adjoint, phasors, row_energy
from .layout import NOISE_FLOOR, Layout
from .links import Links
from .noise import Noise
from .presence import Presence
from .records import Frames
from .search import REACH, OffsetSearch

#: The expected amplitude of a tap outside the format's own, relative to one inside.
_MARGIN_AMPLITUDE = 0.2
# A coefficient may be this much stronger than expected before it is taken for noise.
_SURPRISE = 100
_MOST_STEPS = 4
# A step is the last one if it explains less than this share of what the fit leaves over.
_SETTLED = 0.03


def take_turns(layout: Layout) -> bool:
    return bool(((layout.symbol_energy > 0).sum(axis=0) <= 1).all())


class TurnFit:
    """Fits each user in a basis that is sorted by the energy expected in each dimension."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._search, fmt = layout, OffsetSearch(layout), layout.format
        self._symbols, self._padding = layout.own_symbols(fmt.training_symbols)
        self._times = layout.pick(layout.training_times, self._symbols)
        weights = np.full((len(layout.delays), 1), _MARGIN_AMPLITUDE)
        weights[layout.core] = 1
        weighted = weights * layout.pick(layout.training, self._symbols)
        left, values, right = np.linalg.svd(weighted, full_matrices=False)
        self._expected = (values / values[:, :1]) ** 2
        # Narrow training leaves no room for margins: half of it must remain to show the offset.
        room = np.maximum(np.count_nonzero(fmt.training, axis=(1, 2)) // 2, fmt.channel_taps)
        kept = (self._expected > 1e-6) & (np.arange(values.shape[1]) < room[:, None])
        inverse = kept / np.maximum(values, 1e-30)
        self._to_taps = (weights * left * inverse[:, None]).astype(np.complex64)
        self._bases = (right * kept[..., None]).astype(np.complex64)
        self._freedom = (~self._padding).sum() * fmt.fft_len - kept.sum()
        self._presences = [
            Presence(user.training[None], rank)
            for user, rank in zip(fmt.users, kept.sum(axis=1), strict=True)
        ]
        self._certain = np.array([presence.certain for presence in self._presences])
        self._settle = partial(
            _kernels.settle_offsets,
            starts=np.where(self._padding, -1, layout.starts[self._symbols]),
            bases=self._bases,
            times=self._times,
            most_steps=_MOST_STEPS,
            longest_step=self._search.longest_step,
            reach=REACH,
            settled=_SETTLED,
        )

    def __call__(self, frames: Frames) -> Links:
        """Search a grid, step by (11) until each offset settles, and weigh what was fitted."""
        cfo = self._search.in_frames(frames)
        floor = NOISE_FLOOR * self._times.shape[1] * frames.antennas
        fits, terms = self._settle(frames.samples, frames.gain, cfo=cfo, least_left_over=floor)
        received, explained, _, curvature = terms.sum(axis=3).transpose(2, 0, 1)
        heard = explained > self._certain * received
        noise = Noise.of_antennas((terms[:, :, 0] - terms[:, :, 1]).sum(axis=1) / self._freedom)
        if (unsure := ~heard.all(axis=1)).any():
            own = self._own_samples(frames)[unsure]
            heard[unsure], noise[unsure] = self._look_closer(own, fits[unsure], cfo[unsure])
        variance = noise.power[:, None] * received / (2 * curvature * explained)
        return Links(heard, cfo, variance, self._taps(fits, noise), noise).silence_unheard()

    def _own_samples(self, frames: Frames) -> np.ndarray:
        """Each user's training, as (frames, users, rows, antennas)."""
        count = self._layout.format.training_symbols
        own = self._layout.samples(frames, count).reshape(len(frames), count, -1)[:, self._symbols]
        own[:, self._padding] = 0
        return own.reshape(len(frames), self._layout.users, -1, frames.antennas)

    def _look_closer(
        self, own: np.ndarray, fits: np.ndarray, cfo: np.ndarray
    ) -> tuple[np.ndarray, Noise]:
        """Who is heard, and where the noise comes from, when the fits leave much over."""
        heard = [presence.test(own[:, k], fits[:, k]) for k, presence in enumerate(self._presences)]
        fitted = adjoint(self._bases) @ fits * phasors(cfo[..., None] * self._times)[..., None]
        residual = (own - fitted).reshape(len(own), -1, own.shape[3])
        return np.stack(heard, axis=1), Noise.of(residual, np.full(len(own), self._freedom))

    def _taps(self, fits: np.ndarray, noise: Noise) -> np.ndarray:
        """Wiener estimates, with each dimension's energy measured across the antennas."""
        power = np.maximum(row_energy(fits) / (fits.shape[3] * noise.power[:, None, None]) - 1, 0)
        power = np.minimum(power, _SURPRISE * self._expected * power.max(axis=2, keepdims=True))
        return self._to_taps @ (fits * (power / (power + 1)).astype(np.complex64)[..., None])
