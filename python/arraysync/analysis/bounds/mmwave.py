"""The hybrid Cramér-Rao bound on offset, channel and phase noise.

After (44) to (49) of J. Rodríguez-Fernández, "Broadband Synchronization and Compressive Channel
Estimation for Hybrid mmWave MIMO Systems", with a channel of taps and in time linear in the frame.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ...channel.phase_noise import PhaseNoise
from ...errors import InputError, check_number
from ...waveform.format import FormatLike, as_format

# The bound holds this many numbers for each known sample and each real channel parameter.
_MAX_ENTRIES = 1 << 26


@dataclass(frozen=True)
class HybridBound:
    """Least mean squared errors."""

    cfo: float  #: in subcarrier spacings, squared
    #: Summed over taps and chains, over their energy. The channel's phase is that at the middle of
    #: the known symbols, where the offset's error counts least.
    channel: float
    phase_noise: float  #: in rad², averaged over the known symbols' bodies


def hybrid_bound(
    fmt: FormatLike,
    taps: ArrayLike,
    snr_db: float,
    phase_noise: PhaseNoise | None,
    data: ArrayLike | None = None,
) -> HybridBound:
    """The bound for one channel, whose `taps` are (delays, chains) and all unknown.

    The noise is white, `snr_db` below unit power. `phase_noise` is None for a perfect oscillator.
    The bodies of the training symbols are observed, and those of the data symbols too if `data`
    (data_symbols, fft_len) gives them.
    """
    fmt, taps = as_format(fmt), np.asarray(taps, complex)
    if taps.ndim != 2 or not 0 < len(taps) <= fmt.fft_len or not 0 < np.abs(taps).sum() < np.inf:
        raise InputError("taps must be finite, not all zero, and shaped (delays, chains)")
    symbols = fmt.users[0].training.astype(complex)
    if data is not None:
        if np.shape(data) != (fmt.data_symbols, fmt.fft_len):
            raise InputError(f"data must be shaped {(fmt.data_symbols, fmt.fft_len)}")
        symbols = np.vstack([symbols, data])
    if symbols.size <= len(taps):
        raise InputError("the bound needs more known samples than taps; add training")
    if 2 * symbols.size * taps.size > _MAX_ENTRIES:
        raise InputError("the bound would not fit in memory; use fewer taps, chains or symbols")
    scale = 2 * 10 ** (check_number("snr_db", snr_db, -100, 100) / 10)
    times = (fmt.body_starts[: len(symbols), None] + np.arange(fmt.fft_len)).ravel()
    ramp = 2 * np.pi * (times - times.mean()) / fmt.fft_len
    bodies = np.fft.ifft(symbols, norm="ortho")
    delayed = np.stack([np.roll(bodies, d, axis=1).ravel() for d in range(len(taps))], axis=1)
    signal = delayed @ taps
    weights = scale * (np.abs(signal) ** 2).sum(axis=1)

    # The information that each sample's phase shares with the offset, and with each tap's real and
    # imaginary part: (26) and (36).
    products = scale * (signal.conj()[:, :, None] * delayed[:, None]).reshape(len(times), -1)
    shared = np.column_stack([weights * ramp, products.imag, products.real])
    gram = scale * np.kron(np.eye(taps.shape[1]), delayed.conj().T @ delayed)
    information = np.zeros((shared.shape[1],) * 2)
    information[1:, 1:] = np.block([[gram.real, -gram.imag], [gram.imag, gram.real]])
    information[0] = information[:, 0] = ramp @ shared

    coupling, variances = _phase_posterior(times, weights, shared, phase_noise)
    covariance = scipy.linalg.pinvh(information - shared.T @ coupling)
    return HybridBound(
        cfo=float(covariance[0, 0]),
        channel=float(np.trace(covariance[1:, 1:]) / (np.abs(taps) ** 2).sum()),
        phase_noise=float(np.mean(variances + ((coupling @ covariance) * coupling).sum(axis=1))),
    )


def _phase_posterior(
    times: np.ndarray, weights: np.ndarray, columns: np.ndarray, model: PhaseNoise | None
) -> tuple[np.ndarray, np.ndarray]:
    """P·`columns` and the diagonal of P = (diag(`weights`) + C⁻¹)⁻¹, for the noise's covariance C.

    With the white floor q taken out through K = 1 / (1 + q·weights), what remains is tridiagonal:
    P = qK + K·(C_slow⁻¹ + K·weights)⁻¹·K.
    """
    if model is None:
        return np.zeros_like(columns), np.zeros(len(times))
    keep = 1 / (1 + model.floor * weights)
    correlations = model.correlation ** np.diff(times)
    beside = -correlations / (1 - correlations**2)
    diagonal = 1 + model.variance * keep * weights
    diagonal[:-1] -= beside * correlations
    diagonal[1:] -= beside * correlations
    bands = np.stack([np.r_[0, beside], diagonal])
    slow = scipy.linalg.solveh_banded(bands, keep[:, None] * columns)
    # The inverse's diagonal follows from the pivots of elimination in both directions.
    forwards = scipy.linalg.cholesky_banded(bands)[1] ** 2
    reverse = np.stack([np.r_[0, beside[::-1]], diagonal[::-1]])
    backwards = scipy.linalg.cholesky_banded(reverse)[1, ::-1] ** 2
    variances = model.floor * keep + model.variance * keep**2 / (forwards + backwards - diagonal)
    return keep[:, None] * (model.floor * columns + model.variance * slow), variances
