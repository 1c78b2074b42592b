"""Acquisition where no two users train in the same symbol: a single-user fit for each."""

import numpy as np

from ... import _kernels
from ..algebra import adjoint, phasors, row_energy
from .layout import NOISE_FLOOR, Layout
from .links import Links
from .noise import Noise
from .presence import Presence
from .records import Frames
from .search import OffsetSearch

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

    def __call__(self, frames: Frames) -> Links:
        layout, count = self._layout, len(frames)
        training = layout.samples(frames, layout.format.training_symbols)
        cfo = self._search(training)
        own = layout.of_symbols(training, self._symbols)
        own.reshape(count, *self._padding.shape, -1)[:, self._padding] = 0
        fits, terms, again = self._step(own, cfo)
        for _ in range(_MOST_STEPS - 1):
            if not again.any():
                break
            some, moved = again.copy(), cfo[again]
            fits[some], terms[some], again[some] = self._step(own[some], moved)
            cfo[some] = moved

        received, explained, _, curvature = terms.sum(axis=3).transpose(2, 0, 1)
        heard = explained > self._certain * received
        noise = Noise.of_antennas((terms[:, :, 0] - terms[:, :, 1]).sum(axis=1) / self._freedom)
        if (unsure := ~heard.all(axis=1)).any():
            heard[unsure], noise[unsure] = self._look_closer(own[unsure], fits[unsure], cfo[unsure])
        variance = noise.power[:, None] * received / (2 * curvature * explained)
        return Links(heard, cfo, variance, self._taps(fits, noise), noise).silence_unheard()

    def _step(self, own: np.ndarray, cfo: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Move `cfo` by (11). Gives the fits there, their terms, and which frames need more."""
        fits, slopes, terms = _kernels.align_training(own, self._bases, self._times, cfo)
        received, explained, gradient, curvature = terms.sum(axis=3).transpose(2, 0, 1)
        # Only the signal's share of the curvature is real: the rest would shorten the step.
        step = self._search.stepped(cfo, gradient * received / (curvature * explained)) - cfo
        cfo += step
        slopes *= (-1j * step).astype(np.complex64)[..., None, None]
        fits += slopes
        floor = NOISE_FLOOR * own.shape[2] * own.shape[3]
        left_over = np.maximum(received - explained, floor)
        return fits, terms, (step * gradient > _SETTLED * left_over).any(axis=1)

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
