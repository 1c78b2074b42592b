"""Gauss-Newton steps towards the offsets at which a `Fit` leaves the least."""

from typing import NamedTuple

import numpy as np

from ...eigen import eigh
from ..algebra import adjoint, energy, inner
from .assignment import Assignment
from .fit import Fit

_MOST_STEPS = 15
_LONGEST_STEP = 0.15
_NEAR_END = 0.47
_SINGULAR = 1e4  # Carriers on one frequency amplify noise more, and hide part of the residual.
_CONVERGED = 0.5  # standard deviations


class Slopes(NamedTuple):
    """What each carrier says about its offset: it is best after a step of slope/curvature."""

    slope: np.ndarray  #: (frames, slots)
    curvature: np.ndarray  #: (frames, slots)
    noise: np.ndarray  #: (frames, 1): slope² has a mean of curvature·noise/2 at the true offset

    def user_steps(self, assignment: Assignment) -> tuple[np.ndarray, np.ndarray]:
        """Each user's step, and the variance of its offset."""
        slope, curvature = assignment.user_sums(self.slope), assignment.user_sums(self.curvature)
        return np.nan_to_num(slope / curvature), self.noise / (2 * curvature)


def refine(fit: Fit, tolerance: float = 0) -> Fit:
    """The fit at the best offsets near those of `fit`, or once steps are within `tolerance`."""
    cfo, moving, current = fit.separator.cfo.copy(), np.arange(len(fit.bodies)), fit
    for steps_left in reversed(range(_MOST_STEPS)):
        start = cfo[moving]
        step, variance = slopes(current).user_steps(fit.assignment)
        cfo[moving] = (start + step.clip(-_LONGEST_STEP, _LONGEST_STEP)).clip(-0.52, 0.52)
        small = np.maximum(_CONVERGED * np.sqrt(variance), tolerance)
        moving = moving[(np.abs(cfo[moving] - start) > small).any(axis=1)]
        if not (len(moving) and steps_left):
            break
        current = fit.at(cfo[moving], moving)
    return fit.at(cfo)


def descend(start: Fit) -> Fit:
    """Refine from far away, and leave out the users that turn out to be silent.

    Offsets one spacing apart fit almost alike, so one that ends near ±1/2 is tried at both ends.
    """
    fit = _drop_silent(refine(start))
    cfo, sizes = fit.separator.cfo, np.nan_to_num(np.abs(fit.separator.cfo))
    frames = np.flatnonzero(sizes.max(axis=1) > _NEAR_END)
    if not len(frames):
        return fit
    flipped = np.where(sizes == sizes.max(axis=1, keepdims=True), -cfo, cfo)
    return better_of(fit, _drop_silent(refine(fit.at(flipped[frames], frames))), frames)


def _drop_silent(fit: Fit) -> Fit:
    heard = fit.heard()
    fewer = (heard != fit.separator.heard).any(axis=1)
    if not fewer.any():
        return fit
    cfo = np.where(heard, fit.separator.cfo, np.nan)
    cfo[fewer] = refine(fit.at(cfo[fewer], fewer)).separator.cfo
    return fit.at(cfo)


def better_of(fit: Fit, other: Fit, frames: np.ndarray, may: np.ndarray | bool = True) -> Fit:
    """`fit`, at the offsets of `other` (a fit of some `frames`) where that `may` and leaves less.

    With more users it must leave clearly less, and with fewer it may leave a little more.
    """
    more = np.sign(other.separator.heard.sum(axis=1) - fit.separator.heard[frames].sum(axis=1))
    chosen = may & (other.noise < fit.noise[frames] * (1 - 0.1 * more))
    chosen &= other.separator.noise_gains.max(axis=1) < _SINGULAR
    cfo = fit.separator.cfo.copy()
    cfo[frames[chosen]] = other.separator.cfo[chosen]
    return fit.at(cfo) if chosen.any() else fit


def slopes(fit: Fit) -> Slopes:
    """An error in a carrier's offset leaks its signal into the others, so the residual is regressed
    on that leak. Carriers hold independent data, which makes the curvature diagonal."""
    separator, assignment = fit.separator, fit.assignment
    frames, teeth, size = len(fit.carriers), assignment.teeth, len(assignment.subchannels)
    signal, visible, shared = _split(fit)
    weights = 1 / separator.noise_gains[:, ::teeth, None]

    # Sample t·teeth + n turns by 2π·(t/period + n/fft_len) for each unit of offset.
    turning = separator.mixing * _centred_radians(assignment.period, assignment.period)[:, None]
    within = _centred_radians(teeth, assignment.fft_len)
    leaks = separator.unmixing @ turning
    strength = np.abs(leaks) ** 2 + np.eye(size) * np.mean(np.abs(within) ** 2)
    curvature = (weights * strength * np.maximum(visible, 0)).sum(axis=1) + 0.01

    # The residual, taken back along the leaks to the carriers that they come from.
    errors = separator.streams(fit.carriers - signal)
    traced = adjoint(weights * leaks) @ errors.reshape(frames, size, -1)
    if fit.leftover is not None:
        escaping = turning - separator.mixing @ leaks
        escaping[separator.complete] = 0
        traced += adjoint(escaping) @ fit.leftover
        curvature += (np.abs(escaping) ** 2).sum(axis=1)
    traced = traced.reshape(errors.shape)
    if teeth > 1:
        traced += errors * (weights * within.conj())[..., None]
    slope = inner(separator.carriers(traced), signal, 2).astype(float)
    # Separation correlates the subchannels' noise, so noise in one's fit meets another's residual.
    correlation = separator.correlation.conj()
    bias = ((weights * leaks * correlation).real * shared * (1 - np.eye(size))).sum(axis=1)
    noise = fit.noise[:, None]
    slope -= np.repeat(noise * bias, teeth, axis=1)
    return Slopes(slope, np.repeat(curvature, teeth, axis=1) * energy(signal, 2), noise)


def _split(fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The part of the carriers that the model explains, and two figures for each pair.

    They are (frames, subchannels, subchannels): the share of a leak from the second that shows in
    the first one's residual, and the dimensions a carrier that this residual shares with its fit.
    """
    if fit.pooled.all():
        return _split_by_user(fit)
    parts = _split_by_carrier(fit)
    if fit.pooled.any():
        for part, pooled in zip(parts, _split_by_user(fit), strict=True):
            part[fit.pooled] = pooled[fit.pooled]
    return parts


def _split_by_carrier(fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    teeth, symbols, antennas = fit.assignment.teeth, fit.symbols, fit.antennas[:, None, None]
    signatures = fit.signatures * fit.separator.active[..., None]
    signal = (fit.carriers @ signatures.conj()[..., None]) * signatures[:, :, None]
    own = signatures.reshape(len(signal), -1, teeth, signal.shape[-1])
    projectors = own.swapaxes(2, 3) @ own.conj() / teeth
    alike = _traces(projectors, projectors).astype(float)
    shared = (symbols - 1) * (antennas - 1) - (symbols - 2 + 1 / symbols) * (antennas - 2 + alike)
    return signal, (1 - alike) * (1 - 1 / symbols), shared


def _split_by_user(fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    assert fit.ranks is not None
    assignment, (values, vectors) = fit.assignment, eigh(fit.covariances)
    ranks = fit.ranks * fit.separator.heard
    inside = np.arange(values.shape[-1])[::-1] < ranks[..., None]
    projectors = vectors * inside[:, :, None] @ adjoint(vectors)
    values = values * inside / np.maximum((values * inside).sum(axis=-1, keepdims=True), 1e-30)
    shapes = vectors * values[:, :, None] @ adjoint(vectors)
    by_slot = projectors.take(assignment.owners, axis=1).conj() * assignment.used[:, None, None]
    visible = 1 - _traces(projectors, shapes).astype(float)
    shared = fit.symbols * (ranks[:, None] - _traces(projectors, projectors).astype(float))
    owners = assignment.subchannel_owners
    visible, shared = np.stack([visible, shared]).take(owners, axis=2).take(owners, axis=3)
    return fit.carriers @ by_slot, visible, shared


def _traces(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """tr(A·B) for every pair of Hermitian matrices, from two stacks (frames, count, n, n)."""
    shape = (*first.shape[:2], -1)
    return (first.reshape(shape) @ adjoint(second.reshape(shape))).real


def _centred_radians(count: int, period: int) -> np.ndarray:
    return (2j * np.pi * (np.arange(count) - (count - 1) / 2) / period).astype(np.complex64)
