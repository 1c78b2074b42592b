"""Short operations on stacks of complex64 arrays, on kernels where NumPy is slow.

Each rounds a frame's result alike in any batch, which NumPy's `einsum` does not.
"""

import math

import numpy as np

from .. import _kernels


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def power(values: np.ndarray) -> np.ndarray:
    return np.square(values.real) + np.square(values.imag)


def phasors(radians: np.ndarray) -> np.ndarray:
    """exp(j·radians) in single precision, for angles of a few turns."""
    angles = radians.astype(np.float32)
    out = np.empty(angles.shape, np.complex64)
    out.real, out.imag = np.cos(angles), np.sin(angles)
    return out


def phasors_of_cycles(cycles: np.ndarray) -> np.ndarray:
    """exp(j2π·cycles), as accurate for many cycles as for few."""
    return phasors(2 * np.pi * (cycles - np.rint(cycles)))


def inner(first: np.ndarray, second: np.ndarray, keep: int = 1) -> np.ndarray:
    """The real part of the inner product over all but the first `keep` axes."""
    shape = (*first.shape[:keep], -1)
    left, right = (np.ascontiguousarray(x).reshape(shape).view(np.float32) for x in (first, second))
    return (left[..., None, :] @ right[..., None])[..., 0, 0]


def energy(values: np.ndarray, keep: int = -2) -> np.ndarray:
    """Σ|values|² over the axes from `keep` on: by default, of each matrix."""
    shape = values.shape[:keep]
    if not values.size:
        return np.zeros(shape, np.float32)
    return _kernels.energy_of_rows(values.reshape(1, math.prod(shape), -1)).reshape(shape)


def frame_energy(values: np.ndarray) -> np.ndarray:
    return energy(values, 1)


def row_energy(matrices: np.ndarray) -> np.ndarray:
    return energy(matrices, -1)


def column_energy(matrices: np.ndarray) -> np.ndarray:
    shape = (*matrices.shape[:-2], matrices.shape[-1])
    if not matrices.size:
        return np.zeros(shape, np.float32)
    return _kernels.energy_of_columns(_stack(matrices)).reshape(shape)


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right` for a complex64 stack and a matrix, in either order."""
    if left.ndim == 2:
        return _kernels.product(np.broadcast_to(left, (len(right), *left.shape)), right)
    if not left.size:
        return np.zeros((*left.shape[:2], right.shape[1]), np.complex64)
    return _kernels.product(left.reshape(1, -1, len(right)), right[None]).reshape(
        *left.shape[:2], -1
    )


def gram(matrices: np.ndarray) -> np.ndarray:
    """Σ_m conj(x[i, m])·x[j, m]"""
    return _kernels.gram(_stack(matrices)).reshape(*matrices.shape[:-1], matrices.shape[-2])


def outer_products(rows: np.ndarray) -> np.ndarray:
    """`rows @ adjoint(rows)`"""
    return gram(rows).conj()


def scale_in_place(matrices: np.ndarray, factors: np.ndarray) -> None:
    """Multiply all of each C-ordered `matrices[i]` by `factors[i]`, where i may be several axes."""
    _kernels.scale_in_place(matrices.reshape(factors.size, 1, -1), factors.ravel())


def scale_columns(matrices: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Multiply by real `factors` (..., columns)."""
    scaled = _kernels.scale_columns(_stack(matrices), factors.reshape(-1, factors.shape[-1]))
    return scaled.reshape(matrices.shape)


def turned(matrices: np.ndarray, times: np.ndarray, cfo: np.ndarray) -> np.ndarray:
    """Append E^H(cfo) to adjoint `matrices` (users, n, rows), for `cfo` (frames, users)."""
    return _kernels.turn_columns(matrices, times, -cfo)


def transform(values: np.ndarray, inverse: bool = False, in_place: bool = False) -> np.ndarray:
    """The unitary Fourier transform along the last axis."""
    rows = np.ascontiguousarray(values, np.complex64).reshape(-1, values.shape[-1])
    out = rows if in_place else np.empty_like(rows)
    _kernels.transform_rows(rows, inverse, out)
    return out.reshape(values.shape)


def limit(values: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
    """`values` clipped to ±`reach`, with NaN taken to the lower end."""
    return np.fmin(np.fmax(values, -reach), reach)


def _stack(matrices: np.ndarray) -> np.ndarray:
    return matrices.reshape(-1, *matrices.shape[-2:])
