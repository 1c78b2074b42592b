"""Each user's directions from its spatial covariance, by polynomial rooting."""

from itertools import product

import numpy as np

from ... import _kernels
from ...eigen import eigh, eigvalsh
from ...geometry import LinearArray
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
    working = power > _DEAD_SHARE * np.abs(_row_medians(power))
    for pattern in {row.tobytes(): row for row in working[working.any(axis=1)]}.values():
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


def _row_medians(values: np.ndarray) -> np.ndarray:
    ordered, middle = np.sort(values), values.shape[1] // 2
    return (ordered[:, middle, None] + ordered[:, -1 - middle, None]) / 2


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
        # The minima of (22), from that polynomial's roots. The paper roots its derivative, which
        # loses two clusters whose minima have merged.
        cosines = _kernels.root_music(eigh(matrices[tried])[1], own, spacing, count)
        misfit = 1 - _kernels.power_from(signals[tried], positions, spacing, cosines)
        better = misfit < least[tried] / 2
        tried[tried] = better
        best[tried, :count], least[tried] = cosines[better], misfit[better]
    return best, least
