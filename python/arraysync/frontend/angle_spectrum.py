"""The power that an array receives from each direction."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..geometry import Array, LinearArray


def angle_spectrum(samples: np.ndarray, array: Array, angles: ArrayLike) -> np.ndarray:
    """The mean power of a matched beam at each of `angles`, for `samples` (samples, antennas).

    A wave of unit power on each antenna gives 1 at its angle. The beams are not formed: their
    power follows from the correlation across antennas, which on a line one FFT a snapshot gives.
    """
    count = array.antennas
    if not isinstance(array, LinearArray):
        steering, covariance = array.steering(angles), samples.T @ samples.conj() / len(samples)
        return np.maximum((steering.conj() @ covariance * steering).sum(-1).real, 0) / count**2
    spectra = scipy.fft.fft(samples, 2 * count, axis=1)
    correlation = scipy.fft.ifft(np.mean(spectra.real**2 + spectra.imag**2, axis=0))[:count]
    correlation[1:] *= 2  # The negative lags are the conjugates.
    return np.maximum((array.steering(angles).conj() * correlation).sum(axis=-1).real, 0) / count**2
