"""Small array operations that NumPy lacks, or does slowly on complex numbers."""

import numpy as np

from ... import _kernels

#: BLAS is quicker once the right-hand matrix has more entries than this.
_SMALL_MATRIX = 1 << 13


def power(values: np.ndarray) -> np.ndarray:
    return np.square(values.real) + np.square(values.imag)


def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Re⟨left, right⟩ for each frame of two complex64 arrays."""
    rows, columns = (a.reshape(len(a), 1, -1).view(np.float32) for a in (left, right))
    return (rows @ columns.swapaxes(1, 2))[:, 0, 0]


def energy(values: np.ndarray) -> np.ndarray:
    return inner(values, values)


def column_energy(values: np.ndarray) -> np.ndarray:
    """Σ|values|² down the columns of (frames, rows, columns)."""
    if not values.size:
        return np.zeros(values.shape[::2], np.float32)
    return _kernels.column_energy(values)


def product(left: np.ndarray, right: np.ndarray, conjugate: bool = False) -> np.ndarray:
    """`left @ right`, or `left @ right.conj()`, for a complex64 stack and a stack or a matrix."""
    if right.shape[-2] * right.shape[-1] > _SMALL_MATRIX:
        return left @ (right.conj() if conjugate else right)
    stacks = (factor if factor.ndim == 3 else factor[None] for factor in (left, right))
    return _kernels.small_products(*stacks, conjugate)


def gram(rows: np.ndarray) -> np.ndarray:
    """`rows @ adjoint(rows)` for a complex64 stack."""
    return product(rows, rows.swapaxes(1, 2), conjugate=True)


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def phasor(radians: np.ndarray) -> np.ndarray:
    """exp(j·radians) as complex64, many times quicker than the complex exponential."""
    angle = np.asarray(radians, np.float32)
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).view(np.complex64)[..., 0]
