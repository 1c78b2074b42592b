"""Learns the noise covariance of the chains, which the combiner and the front end set.

The paper whitens with the Cholesky factor of WᴴW. Measuring it needs no knowledge of the combiner.
A whitener is lower triangular, (frames, chains, chains), and gives noise of unit power.
"""

import numpy as np

from ... import _kernels

# Noise counts as at least this share of a chain's signal, and of the chains' mean noise. That keeps
# noiseless input and silent chains invertible.
_SIGNAL_FLOOR, _NOISE_FLOOR = 1e-8, 1e-4


def equal_power_whitener(signal: np.ndarray) -> np.ndarray:
    """Where the noise is not yet known, everything counts as noise."""
    parts = signal.view(np.float32)
    levels = np.einsum("fcn,fcn->fc", parts, parts) / signal.shape[2]
    levels += 1e-6 * levels.mean(axis=1, keepdims=True) + 1e-30
    return levels[..., None] ** -0.5 * np.eye(signal.shape[1], dtype=np.complex64)


def measure_noise(
    received: np.ndarray,
    model: np.ndarray,
    correlation: np.ndarray,
    information: np.ndarray,
    absorbed: np.ndarray | int,
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of the noise on `received`, and its mean level, whatever the phase error.

    The channel fit behind `model` has taken `absorbed` dimensions of each chain's noise.
    """
    chains, samples = received.shape[1:]
    freedom = np.reshape(samples - absorbed, (-1, 1, 1))
    scatter, removed = _kernels.phase_blind_scatter(received, model, correlation, information)
    level = np.einsum("fcc->f", scatter).real[:, None, None] / (freedom * (chains - 0.5))
    level = level + _SIGNAL_FLOOR * information.mean(axis=1)[:, None, None] / chains + 1e-30
    # Half a complex dimension went out with the phase error at each sample.
    covariance = (
        scatter / freedom + (0.5 / samples * removed + _NOISE_FLOOR * np.eye(chains)) * level
    )
    covariance += _SIGNAL_FLOOR * information.mean(axis=1)[:, None, None] / chains * np.eye(chains)
    return _drop_chance_correlation(covariance, freedom), level[:, 0, 0]


def _drop_chance_correlation(covariance: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Shrink towards the diagonal, as far as the samples alone would explain the correlations."""
    chains = covariance.shape[1]
    levels = np.einsum("fcc->fc", covariance).real
    coherence = np.abs(covariance) ** 2 / (levels[:, :, None] * levels[:, None])
    seen = coherence.sum(axis=(1, 2), keepdims=True) - chains
    kept = np.clip(1 - chains * (chains - 1) / freedom / np.maximum(seen, 1e-12), 0, 1)
    return covariance * (kept + (1 - kept) * np.eye(chains))


def whitener_for(covariance: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.linalg.cholesky(covariance)).astype(np.complex64)
