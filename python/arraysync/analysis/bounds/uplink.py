"""The error analysis of FS-BEAM in Zhang, Gao, Jin and Lin's paper on the uplink.

Both results are mean square errors of the offset, in squared subcarrier spacings, at high SNR and
for users who do not interfere. `snr_db` is one user's on one antenna.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...backend.cells import Cells, require_leading_training
from ...backend.channel import DelayBasis
from ...backend.demodulate import Windows
from ...errors import InputError, check_integer, check_number
from ...geometry import LinearArray
from ...limits import MAX_ANTENNAS, MAX_FFT_LEN
from ...receivers.uplink.training import TrainingModel
from ...waveform.format import FormatLike, as_format


def fs_beam_mse(
    fmt: FormatLike, array: LinearArray, angles: ArrayLike, spread: float, snr_db: float
) -> np.ndarray:
    """Equation (30) for each user, at `angles` in degrees, with equally strong taps."""
    fmt, spread = as_format(fmt), check_number("spread", spread, 0, 180)
    centres = np.ravel(angles)
    if len(centres) != len(fmt.users):
        raise InputError(f"give {len(fmt.users)} angle(s), one for each user of the format")
    require_leading_training(fmt, "FS-BEAM")
    model = TrainingModel(DelayBasis(Windows(fmt), Cells(fmt), margins=False))
    slopes = model.regressors * model.times[:, None]
    slopes -= slopes @ model.bases.conj().swapaxes(1, 2) @ model.bases
    sensitivity = (np.abs(slopes) ** 2).sum(axis=(1, 2)) / fmt.channel_taps

    count = 16 + int(array.antennas * array.spacing * np.radians(spread) * 8)
    sector = spread * (2 * np.arange(count) + 1 - count) / count
    rays = array.steering(centres[:, None] + sector)
    eigenvalues = np.linalg.svd(rays, compute_uv=False).astype(float) ** 2 / count  # of R_k
    spatial = (eigenvalues**3).sum(axis=1) / (eigenvalues**2).sum(axis=1) ** 2
    return _noise_power(snr_db) * spatial / (2 * sensitivity)


def asymptotic_mse(fft_len: int, antennas: int, snr_db: float) -> float:
    """Equation (31): one training symbol, with many antennas and many carriers."""
    size = check_integer("fft_len", fft_len, 1, MAX_FFT_LEN)
    size *= check_integer("antennas", antennas, 1, MAX_ANTENNAS)
    return 3 * _noise_power(snr_db) / (2 * np.pi**2 * size)


def _noise_power(snr_db: float) -> float:
    return 10 ** (-check_number("snr_db", snr_db, -300, 300) / 10)
