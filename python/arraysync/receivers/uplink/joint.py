"""Acquisition of users who train at once, by one fit of them all. It needs no geometry."""

import numpy as np

from ...geometry import LinearArray
from .algebra import adjoint, energy
from .beams import sharpen
from .layout import Layout, Links
from .presence import holds_training, independent_columns, significant
from .projection import Projection
from .search import REACH, OffsetSearch

_PLAIN_STEPS = 2
_SPARSE_STEPS = 3
#: The power first expected of a tap outside the format's own, relative to one inside.
_MARGIN_POWER = 0.05
# A user this far below the strongest may have been hidden from the first search.
_HIDDEN_POWER = 0.3


def stepped(cfo: np.ndarray, step: np.ndarray, limit: np.ndarray | float) -> np.ndarray:
    return np.clip(cfo + np.clip(step, -limit, limit), -REACH, REACH)


def _compress(samples: np.ndarray) -> np.ndarray:
    """No more columns than rows, with the same mean outer product and so the same fit."""
    rows, columns = samples.shape[1:]
    if columns <= 1.5 * rows:
        return samples
    gram = samples @ adjoint(samples) * np.float32(rows / columns)
    diagonal = np.einsum("fii->fi", gram)
    diagonal += 1e-5 * diagonal.real.mean(axis=1, keepdims=True) + 1e-20
    return np.linalg.cholesky(gram)


class JointFit:
    """Plain least squares on the format's taps, then on all delays with a learnt profile."""

    def __init__(self, layout: Layout, array: LinearArray) -> None:
        self._layout, self._array = layout, array
        self._searches = [OffsetSearch(layout, user) for user in range(layout.users)]
        self._limits = np.array([search.step for search in self._searches]) * 0.75

    def __call__(self, frames: np.ndarray) -> Links:
        layout = self._layout
        samples = layout.samples(frames, layout.format.training_symbols)
        compact = _compress(samples)
        cfo = np.stack([search(compact) for search in self._searches], axis=1)
        for _ in range(_PLAIN_STEPS):
            fit = Projection(layout.align(layout.training[:, layout.core], cfo), compact)
            cfo = stepped(cfo, fit.offset_step(layout.training_times)[0], self._limits)
        self._search_hidden_users(fit, cfo)
        share = 1 - energy(fit.residual) / energy(compact)
        dimensions = layout.users * layout.format.channel_taps
        found = holds_training(samples, share, dimensions, layout.format.training)

        core = fit.tap_power
        power = np.repeat(_MARGIN_POWER * core.mean(axis=2, keepdims=True), len(layout.delays), 2)
        power[..., layout.core] = np.maximum(core - fit.tap_noise, power[..., layout.core])
        ridge = fit.noise.mean(axis=1)[:, None, None] / (power + 1e-20)
        for _ in range(_SPARSE_STEPS - 1):
            fit = Projection(layout.align(layout.training, cfo), compact, ridge)
            step, variance = fit.offset_step(layout.training_times)
            cfo, ridge = stepped(cfo, step, self._limits), fit.next_ridge()
        fit = Projection(layout.align(layout.training, cfo), samples, ridge)
        heard = found[:, None] & self._heard(fit)
        return Links(heard, cfo, variance, sharpen(fit, self._array), fit.noise).silence_unheard()

    def _search_hidden_users(self, fit: Projection, cfo: np.ndarray) -> None:
        power = fit.tap_power.sum(axis=2)
        weak = power < _HIDDEN_POWER * power.max(axis=1, keepdims=True)
        for user in np.flatnonzero(weak.any(axis=0)):
            search = self._searches[user]
            found = search(fit.without_others(user))
            moved = weak[:, user] & (np.abs(found - cfo[:, user]) > search.step / 2)
            cfo[moved, user] = found[moved]

    def _heard(self, fit: Projection) -> np.ndarray:
        """An F-test of each user's taps against what the fit leaves over."""
        delays, freedom = fit.shape[2], fit.freedom[:, None]
        explained = (fit.tap_power / (fit.determined * fit.tap_noise)).sum(axis=2)
        share = explained / (explained + freedom)
        heard = significant(share, delays, delays + freedom, np.ones(1))
        if heard.all():
            return heard
        columns = independent_columns(fit.residual, fit.freedom)[:, None]
        return significant(share, delays, delays + freedom, columns)
