"""Acquisition where no two users train in the same symbol: a single-user fit for each."""

from functools import partial

import numpy as np

from ... import _kernels
from ...algebra import row_energy
from ...backend.channel import Channels
from ...backend.noise import NOISE_FLOOR, Noise
from ...backend.records import Frames
from ...backend.reference import ReferenceFit
from .presence import Presence
from .search import REACH, OffsetSearch
from .training import TrainingModel

#: The expected amplitude of a tap outside the format's own, relative to one inside.
_MARGIN_AMPLITUDE = 0.2
# A coefficient may be this much stronger than expected before it is taken for noise.
_SURPRISE = 100
_MOST_STEPS = 4
# A step is the last one if it explains less than this share of what the fit leaves over.
_SETTLED = 0.03


def take_turns(model: TrainingModel) -> bool:
    return bool(((model.basis.symbol_energy > 0).sum(axis=0) <= 1).all())


class TurnFit:
    """Fits each user in a basis that is sorted by the energy expected in each dimension."""

    def __init__(self, model: TrainingModel, reference: ReferenceFit) -> None:
        self._reference = reference
        self._model, self._search, fmt = model, OffsetSearch(model), model.format
        self._symbols, self._padding = model.own_symbols(fmt.training_symbols)
        self._times = model.pick(model.times, self._symbols)
        weights = np.full((len(model.basis.delays), 1), _MARGIN_AMPLITUDE)
        weights[model.basis.core] = 1
        weighted = weights * model.pick(model.regressors, self._symbols)
        left, values, right = np.linalg.svd(weighted, full_matrices=False)
        self._expected = (values / values[:, :1]) ** 2
        # Narrow training leaves no room for margins: half of it must remain to show the offset.
        room = np.maximum(np.count_nonzero(fmt.training, axis=(1, 2)) // 2, fmt.channel_taps)
        kept = (self._expected > 1e-6) & (np.arange(values.shape[1]) < room[:, None])
        inverse = kept / np.maximum(values, 1e-30)
        self._to_taps = (weights * left * inverse[:, None]).astype(np.complex64)
        self._bases = (right * kept[..., None]).astype(np.complex64)
        self._freedom = (~self._padding).sum() * fmt.fft_len - kept.sum()
        ranks = zip(fmt.users, kept.sum(axis=1), strict=True)
        self._certain = np.array([Presence(u.training[None], rank).certain for u, rank in ranks])
        self._settle = partial(
            _kernels.settle_offsets,
            starts=np.where(self._padding, -1, model.starts[self._symbols]),
            bases=self._bases,
            times=self._times,
            most_steps=_MOST_STEPS,
            longest_step=self._search.longest_step,
            reach=REACH,
            settled=_SETTLED,
        )

    def __call__(self, frames: Frames) -> Channels:
        """Search a grid, step by (11) until each offset settles, and weigh what was fitted."""
        cfo = self._search.in_frames(frames)
        floor = NOISE_FLOOR * self._times.shape[1] * frames.antennas
        fits, terms = self._settle(frames.samples, frames.gain, cfo=cfo, least_left_over=floor)
        received, explained, _, curvature = terms.sum(axis=3).transpose(2, 0, 1)
        active = explained > self._certain * received
        noise = Noise.of_antennas((terms[:, :, 0] - terms[:, :, 1]).sum(axis=1) / self._freedom)
        variance = noise.power[:, None] * received / (2 * curvature * explained)
        gains = self._wiener_gains(fits, noise)
        taps = self._to_taps @ (fits * gains.astype(np.complex64)[..., None])
        share = gains.sum(axis=2) / self._model.basis.training_energy
        channels = Channels(active, cfo, variance, taps, noise, share)
        if (unsure := ~active.all(axis=1)).any():  # Who is there, and where is the noise from?
            channels[unsure] = self._reference(frames[unsure], cfo[unsure])
        return channels.only_active(REACH)

    def _wiener_gains(self, fits: np.ndarray, noise: Noise) -> np.ndarray:
        """With each dimension's energy measured across the antennas."""
        power = np.maximum(row_energy(fits) / (fits.shape[3] * noise.power[:, None, None]) - 1, 0)
        power = np.minimum(power, _SURPRISE * self._expected * power.max(axis=2, keepdims=True))
        return power / (power + 1)
