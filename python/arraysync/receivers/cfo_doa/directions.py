"""Each user's directions from its spatial covariance, by polynomial rooting."""

from itertools import product

import numpy as np

from ...eigen import eigvalsh
from ...geometry import LinearArray
from ..algebra import adjoint
from ..ofdma.fit import Fit, count_signals

# Clusters below this share of a user's strongest eigenvalue are not counted: a few degrees of
# calibration error already put that much outside the true directions.
WEAKEST_CLUSTER = 3e-3
# Directions that leave more than this share of a user's power unexplained are withheld: if their
# number was given, and if it was estimated.
_LARGEST_MISFIT_GIVEN = 0.15
_LARGEST_MISFIT_FOUND = 0.04
_DEAD_SHARE = 0.03


def find_directions(
    array: LinearArray, fit: Fit, clusters: np.ndarray | None, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Angles (frames, users, width), ascending and padded with NaN, and the cluster counts."""
    heard, covariances = fit.present, fit.survey.covariances
    angles, counts = np.full((*heard.shape, width), np.nan), np.zeros(heard.shape, int)
    signals = covariances - fit.noise[:, None, None, None] * np.eye(array.antennas)
    power = (signals.diagonal(axis1=2, axis2=3).real * heard[..., None]).sum(axis=1)
    working = power > _DEAD_SHARE * np.abs(np.median(power, axis=1, keepdims=True))
    for pattern in np.unique(working[working.any(axis=1)], axis=0):
        chosen = (working == pattern).all(axis=1)
        own, positions = _calibrated_part(signals[chosen], pattern.reshape(array.subarrays, -1))
        noise, shape = fit.noise[chosen, None], own.shape[:2]
        if clusters is None:
            # Coherent waves may hide in one eigenvalue, so more than those found are tried too.
            matrices = own + noise[..., None, None] * np.eye(len(positions))
            found = count_signals(eigvalsh(matrices), noise[:, 0], fit.snapshots, WEAKEST_CLUSTER)
            fewest, most = np.minimum(found, width), np.full(shape, width)
        else:
            fewest = most = np.broadcast_to(clusters, shape)
        total = np.trace(own, axis1=2, axis2=3).real
        scatter = 4 * noise * np.sqrt(len(positions) / fit.snapshots) / total
        own /= total[..., None, None]
        most = most * (heard[chosen] & (total > 0))
        cosines, misfit = _best_cosines(own, positions, array.spacing, fewest, most, scatter, width)
        counts[chosen] = np.maximum(np.isfinite(cosines).sum(axis=-1), fewest)
        limit = _LARGEST_MISFIT_FOUND if clusters is None else _LARGEST_MISFIT_GIVEN
        cosines[misfit > limit + scatter] = np.nan
        angles[chosen] = np.sort(np.degrees(np.arccos(cosines)))
    return angles, counts


def _calibrated_part(signals: np.ndarray, working: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The covariances on antennas whose phases can be compared, and those antennas' positions.

    `working` is (subarrays, antennas in each). Subarrays see the same directions, so all that have
    the best one's antennas are averaged.
    """
    positions = np.flatnonzero(working[working.sum(axis=1).argmax()])
    parts = (
        working.shape[1] * np.flatnonzero(working[:, positions].all(axis=1))[:, None] + positions
    )
    mean = sum(signals.take(part, axis=2).take(part, axis=3) for part in parts) / len(parts)
    if np.array_equal(positions[-1] - positions[::-1], positions - positions[0]):
        mean = (mean + mean[..., ::-1, ::-1].conj()) / 2  # Forward and backward: parts most waves.
    return mean, positions


def _best_cosines(
    signals: np.ndarray,
    positions: np.ndarray,
    spacing: float,
    fewest: np.ndarray,
    most: np.ndarray,
    scatter: np.ndarray,
    width: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The fewest directions that explain `signals`, or else the best, and the share left."""
    views = [(signals, positions)]
    if np.ptp(positions) == len(positions) - 1:  # Smoothing parts coherent waves, at a loss.
        views.append((signals[..., 1:, 1:] + signals[..., :-1, :-1], positions[1:]))
    best, least = np.full((*most.shape, width), np.nan), np.full(most.shape, np.inf)
    for count, (matrices, own) in product(range(1, width + 1), views):
        tried = (fewest <= count) & (count <= most) & (least > WEAKEST_CLUSTER + scatter)
        if count >= len(own) or not tried.any():
            continue
        cosines = _root(matrices[tried], own, count, spacing)
        steering = np.exp(2j * np.pi * spacing * positions[:, None] * cosines[:, None])
        basis = np.linalg.qr(steering)[0]
        misfit = 1 - (basis.conj() * (signals[tried] @ basis)).real.sum(axis=(1, 2))
        better = misfit < least[tried] / 2
        tried[tried] = better
        best[tried, :count], least[tried] = cosines[better], misfit[better]
    return best, least


def _root(signals: np.ndarray, positions: np.ndarray, count: int, spacing: float) -> np.ndarray:
    """The cosines at the minima of (22), from that polynomial's roots nearest the unit circle.

    The paper roots its derivative, which loses two clusters whose minima have merged.
    """
    noise_space, span = np.linalg.eigh(signals)[1][..., :-count], np.ptp(positions)
    coefficients = np.zeros((len(signals), 2 * span + 1), complex)
    projectors = noise_space @ adjoint(noise_space)
    for row, position in enumerate(positions):
        coefficients[:, span + position - positions] += projectors[:, row]
    # This splits the double roots of a noiseless signal across the circle, and keeps the degree.
    coefficients[:, [0, span, -1]] += [1e-12, 1e-9, 1e-12]
    companions = np.tile(np.eye(2 * span, k=-1, dtype=complex), (len(signals), 1, 1))
    companions[:, 0] = -coefficients[:, 1:] / coefficients[:, :1]
    roots = np.linalg.eigvals(companions)
    roots = np.take_along_axis(roots, np.argsort(np.abs(roots))[:, :span], axis=1)
    cosines = np.angle(roots) / (2 * np.pi * spacing)
    unseen = 2 * np.pi * spacing * np.maximum(np.abs(cosines) - 1, 0)
    nearest = np.argsort(1 - np.abs(roots) + unseen)[:, :count]
    return np.take_along_axis(cosines, nearest, axis=1).clip(-1, 1)
