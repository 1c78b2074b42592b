"""Acquisition of users who train at once, by one fit of them all. It needs no geometry."""

from dataclasses import dataclass

import numpy as np

from ... import _kernels
from ...algebra import adjoint, energy
from ...backend.chain import CROWDED_LOAD
from ...backend.channel import MARGIN_POWER, ChannelFit, Channels, filter_in_beams
from ...backend.records import Frames, PerFrame
from ...geometry import Array
from .beams import BeamFit
from .presence import Presence
from .search import REACH, OffsetSearch
from .solvable import training_load
from .training import TrainingModel

_CAREFUL_STEPS = 3
_MOST_SPARSE_STEPS = 7
_WORTHWHILE_GAIN = 0.75
#: Levelling stops at this multiple of the noise.
_LEVEL = 3
# A user this far below the strongest may have been hidden from the first search.
_HIDDEN_POWER = 0.25
# Offsets have settled when their last step was below this share of the search's grid.
_SETTLED = 0.04
# Below this SNR the noise in a user's empty beams spoils its offset.
_LOW_SNR = 1.5


@dataclass
class _Progress(PerFrame):
    cfo: np.ndarray  #: (frames, users)
    variance: np.ndarray  #: (frames, users)
    ridge: np.ndarray  #: (frames, users, delays)
    active: np.ndarray  #: (frames, users)


def _compress(samples: np.ndarray) -> np.ndarray:
    """No more columns than rows, with the same mean outer product and so the same fit."""
    rows, columns = samples.shape[1:]
    return _kernels.compress_columns(samples) if columns > 1.5 * rows else samples


def _levelled(samples: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """`samples` with every direction that stands well above the `noise` brought to one level."""
    products = adjoint(samples) @ samples
    diagonal = np.einsum("fii->fi", products)
    floor = np.maximum(_LEVEL * samples.shape[1] * noise, 1e-4 * diagonal.real.sum(axis=1))
    diagonal += floor[:, None]
    return adjoint(np.linalg.solve(np.linalg.cholesky(products), adjoint(samples)))


class JointFit:
    """Plain least squares on the format's taps, then on all delays with a learnt profile."""

    def __init__(self, model: TrainingModel, array: Array, in_beams: BeamFit | None) -> None:
        self._model, self._array, self._in_beams = model, array, in_beams
        self._search = OffsetSearch(model)
        self._wide = model.design()
        self._core = model.design(core=True)
        self._crowded = training_load(model) > CROWDED_LOAD
        ranks = model.bases.any(axis=2).sum()
        training, unknowns = model.format.training, model.users * len(model.basis.delays)
        self._presence = Presence(training, ranks)
        # A channel that lies largely in the margins shows only in a fit of them all.
        has_room = unknowns < CROWDED_LOAD * training.any(axis=0).sum()
        self._wide_presence = Presence(training, unknowns) if has_room else None

    def __call__(self, frames: Frames) -> Channels:
        model = self._model
        samples = model.samples(frames)
        compact = _compress(samples)
        _, near = self._plain_step(compact, self._search(compact))
        fit, cfo = self._plain_step(compact, near)
        found, overlong = self._found(compact, fit, cfo)
        weak, coloured = _weak(fit), fit.left_over().coloured
        hard = found & (overlong | coloured | weak.any(axis=1) | self._moved(near, cfo))
        state = self._start(fit, cfo)
        if hard.any():
            state[hard] = self._take_care(compact[hard], fit.noise[hard], weak[hard])
        if (easy := found & ~hard).any():
            state[easy] = self._sparse_step(compact[easy], state[easy])

        fit = ChannelFit(self._wide, state.cfo, samples, state.ridge)
        noise = fit.left_over()
        taps = filter_in_beams(fit, self._array.subarrays, noise)
        share = fit.determined.sum(axis=2) / model.basis.training_energy
        channels = Channels(state.active, state.cfo, state.variance, taps, noise, share)
        channels.only_active(REACH)
        if self._in_beams:
            self._use_beams(self._in_beams, frames, channels)
        return channels

    def _found(
        self, samples: np.ndarray, fit: ChannelFit, cfo: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which frames hold training, and in which of them it takes the margins to see it."""
        found = fit.unexplained < (1 - self._presence.certain) * energy(samples)
        if not found.all():
            found = self._presence.test(samples, samples - fit.residual)
        overlong = np.zeros_like(found)
        if self._wide_presence and (lost := ~found).any():
            wide = ChannelFit(self._wide, cfo[lost], samples[lost])
            overlong[lost] = self._wide_presence.test(samples[lost], samples[lost] - wide.residual)
        return found | overlong, overlong

    def _use_beams(self, in_beams: BeamFit, frames: Frames, channels: Channels) -> None:
        """Where the joint fit is weak. Data that can be decided tells far more than beams add."""
        faint = channels.noise.power * (1 + _LOW_SNR * channels.active.sum(axis=1)) > 1
        some = channels.active.any(axis=1) & (faint | (self._model.format.data_symbols == 0))
        if some.any():
            channels[some] = in_beams(frames[some], channels[some])
        if self._crowded and not channels.active.all():
            afresh = in_beams(frames)
            better = afresh.active.sum(axis=1) > channels.active.sum(axis=1)
            channels[better] = afresh[better]

    def _plain_step(self, samples: np.ndarray, cfo: np.ndarray) -> tuple[ChannelFit, np.ndarray]:
        fit = ChannelFit(self._core, cfo, samples, step=True)
        return fit, self._search.stepped(cfo, fit.offset_step()[0])

    def _sparse_step(self, samples: np.ndarray, state: _Progress) -> _Progress:
        cfo = state.cfo
        fit = ChannelFit(self._wide, cfo, samples, state.ridge, step=True)
        step, variance = fit.offset_step()
        return _Progress(
            self._search.stepped(cfo, step), variance, fit.next_ridge(), fit.active_users()
        )

    def _take_care(self, compact: np.ndarray, noise: np.ndarray, weak: np.ndarray) -> _Progress:
        """Start again with the users made equally strong, and take more steps."""
        model = self._model
        level = _levelled(compact, noise)
        cfo = self._search(level)
        for round_ in range(_CAREFUL_STEPS + 1):
            fitted_cfo, (fit, cfo) = cfo, self._plain_step(level, cfo)
            for user in np.flatnonzero(weak.any(axis=0) & (0 < round_ < _CAREFUL_STEPS)):
                regressors = model.align(model.regressors[:, model.basis.core], fitted_cfo)
                found = self._search.one(fit.without_others(user, regressors), user)
                moved = weak[:, user] & (np.abs(found - cfo[:, user]) > self._search.step / 2)
                cfo[moved, user] = found[moved]
        state = self._start(ChannelFit(self._core, cfo, compact), cfo)
        again = np.ones(len(cfo), bool)
        for _ in range(_MOST_SPARSE_STEPS):
            samples, before = compact[again], state[again]
            fit = ChannelFit(self._wide, before.cfo, samples, before.ridge)
            whitened = fit.left_over().whiten(samples)
            after = self._sparse_step(whitened, before)
            after.ridge = fit.next_ridge()
            state[again] = after
            sharper = (after.variance < _WORTHWHILE_GAIN * before.variance).any(axis=1)
            again[again] = sharper | self._moved(before.cfo, after.cfo)
            if not again.any():
                break
        return state

    def _moved(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return (np.abs(after - before) > _SETTLED * self._search.step).any(axis=1)

    def _start(self, fit: ChannelFit, cfo: np.ndarray) -> _Progress:
        """The first ridge for all delays, from a plain fit."""
        core, delays = self._model.basis.core, len(self._model.basis.delays)
        power = np.repeat(MARGIN_POWER * fit.tap_power.mean(axis=2, keepdims=True), delays, axis=2)
        # Whatever the margins hold is part of what the plain fit left over.
        power = np.minimum(power, fit.noise[:, None, None] / max(delays - fit.shape[2], 1))
        power[..., core] = np.maximum(fit.tap_power - fit.tap_noise, power[..., core])
        ridge = fit.noise[:, None, None] / (power + 1e-20)
        return _Progress(cfo, np.ones_like(cfo), ridge, np.zeros(cfo.shape, bool))


def _weak(fit: ChannelFit) -> np.ndarray:
    power = fit.tap_power.sum(axis=2)
    return power < _HIDDEN_POWER * power.max(axis=1, keepdims=True)
