"""Small array operations that NumPy lacks, or does slowly on complex numbers."""

import numpy as np


def power(values: np.ndarray) -> np.ndarray:
    return np.square(values.real) + np.square(values.imag)


def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Re⟨left, right⟩ for each frame of two complex64 arrays."""
    rows, columns = (a.reshape(len(a), 1, -1).view(np.float32) for a in (left, right))
    return (rows @ columns.swapaxes(1, 2))[:, 0, 0]


def energy(values: np.ndarray) -> np.ndarray:
    return inner(values, values)


def column_energy(values: np.ndarray) -> np.ndarray:
    """Σ|values|² down the columns of (frames, rows, columns), whose rows have no gaps."""
    squares = np.einsum("frc,frc->fc", values.view(np.float32), values.view(np.float32))
    return squares[:, ::2] + squares[:, 1::2]


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def phasor(radians: np.ndarray) -> np.ndarray:
    """exp(j·radians) as complex64, many times quicker than the complex exponential."""
    angle = np.asarray(radians, np.float32)
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).view(np.complex64)[..., 0]
