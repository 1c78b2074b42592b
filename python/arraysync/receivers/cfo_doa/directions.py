"""Each user's directions from its spatial covariance, by polynomial rooting."""

import numpy as np

from ...geometry import LinearArray
from ..ofdma.fit import Fit, count_signals

# Clusters below this share of a user's strongest eigenvalue are not counted: a few degrees of
# calibration error already put that much outside the true directions.
WEAKEST_CLUSTER = 3e-3
# Directions that leave more than this share of a user's power unexplained are withheld.
_LARGEST_MISFIT = 0.15
_DEAD_SHARE = 0.03


def find_directions(
    array: LinearArray, fit: Fit, clusters: np.ndarray | None, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Angles (frames, users, width), ascending and padded with NaN, and the cluster counts."""
    angles = np.full((*fit.separator.heard.shape, width), np.nan)
    counts = np.zeros(angles.shape[:2], int)
    for f, (covariances, noise) in enumerate(zip(fit.covariances, fit.noise, strict=True)):
        if not np.isfinite(covariances).all():
            continue
        matrices, positions = _calibrated_part(array, covariances, noise)
        if clusters is None:
            found = count_signals(matrices[None], noise[None], fit.snapshots, WEAKEST_CLUSTER)[0]
        counts[f] = (
            np.minimum(found, width) if clusters is None else clusters
        ) * fit.separator.heard[f]
        signals = matrices - noise * np.eye(len(positions))
        for k, count in enumerate(counts[f]):
            if 0 < count < len(positions):
                angles[f, k, :count] = _root(signals[k], positions, count, array.spacing)
    return angles, counts


def _calibrated_part(
    array: LinearArray, covariances: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """The users' covariances on antennas whose phases can be compared, and those antennas."""
    power = covariances.diagonal(axis1=1, axis2=2).real.sum(axis=0) - len(covariances) * noise
    working = (power > _DEAD_SHARE * np.median(power)).reshape(array.subarrays, -1)
    size = working.shape[1]
    # Subarrays see the same directions, so those with the best one's antennas are averaged.
    best = working[working.sum(axis=1).argmax()] | (not working.any())
    positions = np.flatnonzero(best)
    parts = [size * s + positions for s in range(array.subarrays) if working[s, best].all()]
    mean = np.mean([covariances[:, p[:, None], p] for p in parts or [positions]], axis=0)
    if np.array_equal(positions[-1] - positions[::-1], positions - positions[0]):
        mean = (
            mean + mean[:, ::-1, ::-1].conj()
        ) / 2  # Forward and backward: parts coherent waves.
    return mean, positions


def _root(signal: np.ndarray, positions: np.ndarray, count: int, spacing: float) -> np.ndarray:
    """The minima of (22), as the roots of that polynomial nearest the unit circle.

    The paper roots its derivative, which loses two clusters whose minima have merged.
    """
    noise_space = np.linalg.eigh(signal.astype(complex))[1][:, :-count]
    span = positions[-1] - positions[0]
    coefficients = np.zeros(2 * span + 1, complex)
    lags = span + positions[:, None] - positions
    np.add.at(coefficients, lags, noise_space @ noise_space.conj().T)
    coefficients[span] += 1e-9  # Splits the double roots of a noiseless signal across the circle.
    roots = np.roots(coefficients)
    roots = roots[np.argsort(np.abs(roots))[:span]]
    cosines = np.angle(roots) / (2 * np.pi * spacing)
    unseen = 2 * np.pi * spacing * np.maximum(np.abs(cosines) - 1, 0)
    cosines = cosines[np.argsort(1 - np.abs(roots) + unseen)[:count]].clip(-1, 1)
    basis = np.linalg.qr(np.exp(2j * np.pi * spacing * np.outer(positions, cosines)))[0]
    explained = np.trace(basis.conj().T @ signal @ basis).real
    if len(cosines) < count or explained < (1 - _LARGEST_MISFIT) * np.trace(signal).real:
        return np.full(count, np.nan)
    return np.sort(np.degrees(np.arccos(cosines)))
