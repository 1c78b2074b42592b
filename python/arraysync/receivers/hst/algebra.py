"""Small array operations that NumPy lacks, or does slowly on complex numbers."""

import numpy as np


def power(values: np.ndarray) -> np.ndarray:
    return np.square(values.real) + np.square(values.imag)


def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Re⟨left, right⟩ for each frame of two complex64 arrays, as (frames,)."""
    rows, columns = (np.ascontiguousarray(a).reshape(len(a), -1) for a in (left, right))
    return (rows.view(np.float32)[:, None] @ columns.view(np.float32)[..., None])[:, 0, 0]


def energy(values: np.ndarray) -> np.ndarray:
    return inner(values, values)


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def phasor(radians: np.ndarray) -> np.ndarray:
    """exp(j·radians) as complex64, many times quicker than the complex exponential."""
    angle = np.asarray(radians, np.float32)
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).view(np.complex64)[..., 0]


def each_frame(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Real `values` (frames,), shaped to scale `like` without raising its precision."""
    return values.astype(np.float32).reshape(-1, *[1] * (like.ndim - 1))
