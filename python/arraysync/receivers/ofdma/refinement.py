"""Gauss-Newton steps towards the offsets at which a `Fit` leaves the least."""

import numpy as np

from ...eigen import eigh
from .fit import Fit
from .search import adjoint
from .separation import energy

_MOST_STEPS = 15
_LONGEST_STEP = 0.15
_CONVERGED = 0.5  # standard deviations


def refine(fit: Fit) -> Fit:
    """The fit at the best offsets near those of `fit`."""
    cfo, moving, current = fit.separator.cfo.copy(), np.arange(len(fit.bodies)), fit
    for steps_left in reversed(range(_MOST_STEPS)):
        start = cfo[moving]
        step, variance = _step(current)
        cfo[moving] = (start + step.clip(-_LONGEST_STEP, _LONGEST_STEP)).clip(-0.52, 0.52)
        moving = moving[((cfo[moving] - start) ** 2 > _CONVERGED**2 * variance).any(axis=1)]
        if not (len(moving) and steps_left):
            break
        current = fit.at(cfo[moving], moving)
    return fit.at(cfo)


def _step(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Each user's step, and the variance of its offset.

    An error in a subchannel's offset leaks its signal into the others, so the residual is regressed
    on that leak. Subchannels carry independent data, which makes the curvature diagonal.
    """
    separator, assignment = fit.separator, fit.assignment
    frames, teeth, size = len(fit.carriers), assignment.teeth, len(assignment.subchannels)
    signal, visible, shared = _split(fit)
    errors, streams = separator.streams(fit.carriers - signal), separator.streams(signal)
    weights = 1 / separator.noise_gains[:, ::teeth]

    # Sample t·teeth + n turns by 2π·(t/period + n/fft_len) for each unit of offset.
    turning = separator.mixing * _centred_radians(assignment.period, assignment.period)[:, None]
    within = _centred_radians(teeth, assignment.fft_len)
    leaks = separator.unmixing @ turning
    escaping = turning - separator.mixing @ leaks
    columns, errors = streams.reshape(frames, size, -1).swapaxes(1, 2), errors.conj()
    overlap = errors.reshape(frames, size, -1) @ columns
    # Separation correlates the subchannels' noise, so noise in one's fit meets another's residual.
    correlation = separator.unmixing.conj() @ separator.unmixing.swapaxes(1, 2)
    overlap -= fit.noise[:, None, None] * correlation * teeth * shared * (1 - np.eye(size))
    slope = (weights[..., None] * leaks * overlap).sum(axis=1)
    if teeth > 1:
        slope += weights * ((errors[..., None, :] @ streams[..., None])[..., 0, 0] * within).sum(
            axis=-1
        )
    if fit.leftover is not None:
        slope += (escaping * (fit.leftover.conj() @ columns)).sum(axis=1)

    strength = np.abs(leaks) ** 2 + np.eye(size) * np.mean(np.abs(within) ** 2)
    curvature = (weights[..., None] * strength * np.maximum(visible, 0)).sum(axis=1)
    curvature = (curvature + (np.abs(escaping) ** 2).sum(axis=1) + 0.01) * energy(streams, 2)
    firsts = np.searchsorted(assignment.subchannel_owners, np.arange(assignment.users))
    slope, curvature = np.add.reduceat([slope.real, curvature], firsts, axis=2)
    return np.nan_to_num(slope / curvature), fit.noise[:, None] / (2 * curvature)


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
