"""Short operations on stacks of complex64 matrices, in the forms that NumPy runs quickly."""

import numpy as np


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def phasors(radians: np.ndarray) -> np.ndarray:
    """exp(j·radians) in single precision, for angles of a few turns."""
    angles = radians.astype(np.float32)
    out = np.empty(angles.shape, np.complex64)
    out.real, out.imag = np.cos(angles), np.sin(angles)
    return out


def _floats(matrices: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(matrices).view(matrices.real.dtype)


def row_energy(matrices: np.ndarray) -> np.ndarray:
    values = _floats(matrices)
    # Not einsum: how it splits long sums, and so their rounding, depends on the batch.
    return (values[..., None, :] @ values[..., None])[..., 0, 0]


def column_energy(matrices: np.ndarray) -> np.ndarray:
    values = _floats(matrices)
    sums = np.einsum("...ij,...ij->...j", values, values)
    return sums[..., ::2] + sums[..., 1::2]


def energy(matrices: np.ndarray) -> np.ndarray:
    return row_energy(
        matrices.reshape(*matrices.shape[:-2], matrices.shape[-2] * matrices.shape[-1])
    )


def scale_columns(matrices: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Multiply by real `factors` (..., columns)."""
    pairs = np.repeat(factors.astype(np.float32), 2, axis=-1)
    return (_floats(matrices) * pairs[..., None, :]).view(matrices.dtype)


def limit(values: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
    """`values` clipped to ±`reach`, with NaN taken to the lower end."""
    return np.fmin(np.fmax(values, -reach), reach)


def gram(matrices: np.ndarray) -> np.ndarray:
    """Σ_m conj(x[i, m])·x[j, m]"""
    return matrices.conj() @ matrices.swapaxes(-1, -2)
