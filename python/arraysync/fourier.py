"""Single-precision Fourier transforms along the last axis, on a kernel where the length suits."""

import numpy as np
import scipy.fft

from . import _kernels


def fft(values: np.ndarray, scale: float = 1, overwrite: bool = False) -> np.ndarray:
    """`scale` · Σ values[n] · exp(-j2πkn/N)"""
    return _transform(values, False, scale, overwrite)


def ifft(values: np.ndarray, scale: float = 1, overwrite: bool = False) -> np.ndarray:
    """`scale` · Σ values[k] · exp(+j2πkn/N), without a division by N."""
    return _transform(values, True, scale, overwrite)


def _transform(values: np.ndarray, inverse: bool, scale: float, overwrite: bool) -> np.ndarray:
    values, length = np.ascontiguousarray(values, np.complex64), values.shape[-1]
    odd_part = length // (length & -length)
    if length % _kernels.row_fft_multiple or odd_part > 5:
        transform, norm = (scipy.fft.ifft, "forward") if inverse else (scipy.fft.fft, "backward")
        return transform(values, norm=norm, overwrite_x=overwrite) * np.float32(scale)
    out = values if overwrite else np.empty_like(values)
    _kernels.transform_rows(values.reshape(-1, length), inverse, scale, out.reshape(-1, length))
    return out
