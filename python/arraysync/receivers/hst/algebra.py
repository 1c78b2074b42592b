"""Small array operations that NumPy lacks, or does slowly on complex numbers."""

import numpy as np

from ... import _kernels


def power(values: np.ndarray) -> np.ndarray:
    return np.square(values.real) + np.square(values.imag)


def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Re⟨left, right⟩ for each frame of two complex64 arrays."""
    rows, columns = (a.reshape(len(a), 1, -1).view(np.float32) for a in (left, right))
    return (rows @ columns.swapaxes(1, 2))[:, 0, 0]


def energy(values: np.ndarray) -> np.ndarray:
    """Σ|values|² for each frame."""
    return _kernels.energy_of_rows(values.reshape(len(values), 1, -1))[:, 0]


def column_energy(values: np.ndarray) -> np.ndarray:
    """Σ|values|² down the columns of (frames, rows, columns)."""
    if not values.size:
        return np.zeros(values.shape[::2], np.float32)
    return _kernels.energy_of_columns(values)


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right` for a complex64 stack and a matrix, in either order."""
    if left.ndim == 2:
        return _kernels.product(np.broadcast_to(left, (len(right), *left.shape)), right)
    if not left.size:
        return np.zeros((*left.shape[:2], right.shape[1]), np.complex64)
    return _kernels.product(left.reshape(1, -1, len(right)), right[None]).reshape(
        *left.shape[:2], -1
    )


def gram(rows: np.ndarray) -> np.ndarray:
    """`rows @ adjoint(rows)` for a complex64 stack."""
    return _kernels.gram(rows).conj()


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def phasor(radians: np.ndarray) -> np.ndarray:
    """exp(j·radians) as complex64, many times quicker than the complex exponential."""
    angle = np.asarray(radians, np.float32)
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).view(np.complex64)[..., 0]
