"""The first-order errors of the rank-reduction method of Zhang, Yin and Gao."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, check_number
from ...geometry import LinearArray
from ...papers.cfo_doa import choose_window
from ...receivers.ofdma.assignment import Assignment
from ...waveform.format import FormatLike, as_format


def rank_reduction_variances(
    fmt: FormatLike,
    array: LinearArray,
    angles: Sequence[ArrayLike],
    cfo: ArrayLike,
    snr_db: float,
    window: int | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The variances (58) of the offsets (users,) and (74) of the directions (users, clusters).

    They are in subcarrier spacings and degrees, squared, and hold at high SNR on a channel that
    changes every symbol. `angles` has each user's directions, and NaN pads the result where their
    numbers differ. A user's clusters share unit power, which is `snr_db` above the noise.
    """
    fmt, cfo = as_format(fmt), np.asarray(cfo, float)
    noise, assignment = 10 ** (-check_number("snr_db", snr_db, -300, 300) / 10), Assignment(fmt)
    directions = [np.atleast_1d(own).astype(float) for own in angles]
    directions = [own[~np.isnan(own)] for own in directions]
    clusters = np.array([len(own) for own in directions])
    if len(directions) != assignment.users or cfo.shape != (assignment.users,) or 0 in clusters:
        raise InputError(f"give angles and one offset for each of the {assignment.users} user(s)")
    size, antennas, symbols = fmt.fft_len, array.antennas, fmt.symbol_count
    window = choose_window(size, symbols, assignment.sizes, antennas, clusters, window)
    radians = 2j * np.pi * np.arange(size)[:, None] / size
    tones = [np.exp(radians * (own + xi)) for own, xi in zip(assignment.carriers, cfo, strict=True)]
    steerings = [array.steering(own).T.astype(complex) for own in directions]
    pairs = zip(tones, steerings, strict=True)
    errors = _Perturbation(
        np.hstack([np.kron(b, a) / np.sqrt(size * a.shape[1]) for b, a in pairs]), antennas, window
    )

    offsets, doa = np.empty(len(cfo)), np.full((len(cfo), clusters.max()), np.nan)
    for k, (tone, steering, count) in enumerate(zip(tones, steerings, clusters, strict=True)):
        inside, outside = np.split(np.linalg.svd(steering)[0], [count], axis=1)
        # Columns (carriers, window·antennas, n) of b ⊗ basis, as the noise projector passes them.
        own = _columns(tone[:window], inside)
        stray = errors.noise_projector @ _columns(tone[:window], outside)
        slope = errors.noise_projector @ _columns((radians * tone)[:window], inside)
        # The search is free to tilt the subspace, which hides part of an offset error.
        stiffness = np.linalg.inv(np.einsum("pia,pib->ab", stray.conj(), stray))
        tilt = stiffness @ np.einsum("pia,pib->ab", stray.conj(), slope)
        slope -= stray @ tilt
        offset_probe = slope / np.square(np.abs(slope)).sum()
        offsets[k] = errors.variance(offset_probe, own)
        for i, angle in enumerate(np.radians(directions[k])):
            turn = -2j * np.pi * array.spacing * np.sin(angle) * np.arange(antennas)
            away = outside.conj().T @ (turn * steering[:, i])
            weights = np.outer(away, steering[:, i].conj() @ inside) / np.vdot(away, away).real
            probe = stray @ stiffness @ weights - np.vdot(weights, tilt).real * offset_probe
            doa[k, i] = errors.variance(probe, own) * np.degrees(1) ** 2
    return offsets * noise / symbols, doa * noise / symbols


def _columns(tones: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return np.einsum("lp,mn->plmn", tones, basis).reshape(tones.shape[1], -1, basis.shape[1])


class _Perturbation:
    """Errors that are linear in that of the smoothed covariance R, as (48) to (56) derive them.

    `signal` (fft_len·antennas, sources) is a square root of one whole symbol's signal covariance.
    """

    def __init__(self, signal: np.ndarray, antennas: int, window: int) -> None:
        self._signal, self._antennas, self._size = signal, antennas, window * antennas
        vectors, singular, _ = np.linalg.svd(signal[: self._size], full_matrices=False)
        self.noise_projector = np.eye(self._size) - vectors @ vectors.conj().T
        self._inverse = vectors / singular**2 @ vectors.conj().T

    def variance(self, probes: np.ndarray, sources: np.ndarray) -> float:
        """That of Re Σ tr(probeᴴ·δR·R⁺·source), for unit noise and one symbol."""
        kernel = np.hstack(list(probes)) @ (self._inverse @ np.hstack(list(sources))).conj().T
        whole = np.zeros((len(self._signal),) * 2, complex)
        firsts = range(0, len(whole) - self._size + 1, self._antennas)
        for first in firsts:  # Overlapping windows share their noise.
            whole[first : first + self._size, first : first + self._size] += kernel
        return float(np.square(np.abs(whole @ self._signal)).sum() / (2 * len(firsts) ** 2))
