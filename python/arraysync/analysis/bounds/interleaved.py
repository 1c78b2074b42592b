"""The lower bound on GMLE's error in Zhang and Yin's paper on interleaved OFDMA."""

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ...errors import InputError, check_number
from ...receivers.ofdma.assignment import Assignment
from ...waveform.format import FormatLike, as_format


def gmle_bound(fmt: FormatLike, taps: ArrayLike, cfo: ArrayLike, snr_db: float) -> np.ndarray:
    """The bound (50) on each user's mean square offset error, in subcarrier spacings squared.

    `taps` (users, delays, antennas) is one channel, and `cfo` (users,) its offsets. `snr_db` is a
    signal of unit power over the noise. The bound takes the other users' offsets and channels as
    known, so GMLE stays somewhat above it.
    """
    fmt, taps, cfo = as_format(fmt), np.asarray(taps, complex), np.asarray(cfo, float)
    noise, assignment = 10 ** (-check_number("snr_db", snr_db, -300, 300) / 10), Assignment(fmt)
    if not assignment.interleaved:
        raise InputError("the bound needs a format with interleaved carriers")
    if taps.ndim != 3 or len(taps) != assignment.users or cfo.shape != (assignment.users,):
        raise InputError(
            f"give taps (users, delays, antennas) and cfo (users,) for {assignment.users} user(s)"
        )
    period, antennas = assignment.period, taps.shape[-1]
    radians = np.repeat(2j * np.pi * np.arange(period) / period, antennas)[:, None]  # D
    covariance, steerings, bases = noise * np.eye(period * antennas, dtype=complex), [], []
    for own, offset, carriers in zip(taps, cfo, assignment.carriers, strict=True):
        response = np.exp(-2j * np.pi * np.outer(carriers, np.arange(len(own))) / fmt.fft_len) @ own
        steering = np.exp(radians * (carriers[0] + offset)) * np.tile(np.eye(antennas), (period, 1))
        signal = steering @ response.T
        covariance += signal @ signal.conj().T / fmt.fft_len
        steerings.append(steering)  # Γ
        bases.append(scipy.linalg.orth(signal, rcond=1e-6))  # V

    bounds = np.empty(assignment.users)
    for k, (steering, basis) in enumerate(zip(steerings, bases, strict=True)):
        others = scipy.linalg.orth(np.hstack([0 * basis, *bases[:k], *bases[k + 1 :]]))
        projector = np.eye(len(covariance)) - others @ others.conj().T
        span, singular, right = np.linalg.svd(projector @ steering, full_matrices=False)  # (32)
        # Ω·μ⁻¹ of (41): how fast `span` turns out of itself as the offset changes.
        turning = projector @ (radians * steering) @ right.conj().T / singular
        turning -= span @ (span.conj().T @ turning)
        values, vectors = np.linalg.eigh(span.conj().T @ covariance @ span)
        own = slice(antennas - basis.shape[1], None)
        information = values[own] @ np.square(np.abs(turning @ vectors[:, own])).sum(axis=0)
        snapshots = assignment.per_subchannel * fmt.symbol_count
        bounds[k] = noise / (2 * snapshots * information) if information > 1e-20 else np.inf
    return bounds
