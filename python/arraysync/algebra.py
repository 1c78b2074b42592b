"""Short operations on stacks of complex64 arrays.

Each rounds a frame's result alike in any batch: `@` takes a stack's matrices one by one, whereas
`einsum`, or one product for the whole stack, sums in an order that depends on the batch.
"""

import math

import numpy as np

from . import _kernels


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
    shape = (*first.shape[:keep], math.prod(first.shape[keep:]))
    left, right = (_parts(x.reshape(shape)) for x in (first, second))
    return (left[..., None, :] @ right[..., None])[..., 0, 0]


def energy(values: np.ndarray, keep: int = -2) -> np.ndarray:
    """Σ|values|² over the axes from `keep` on: by default, of each matrix."""
    parts = _parts(values.reshape(*values.shape[:keep], math.prod(values.shape[keep:])))
    return (parts[..., None, :] @ parts[..., None])[..., 0, 0]


def frame_energy(values: np.ndarray) -> np.ndarray:
    return energy(values, 1)


def row_energy(matrices: np.ndarray) -> np.ndarray:
    return energy(matrices, -1)


def column_energy(matrices: np.ndarray) -> np.ndarray:
    sums = np.ones(matrices.shape[-2], np.float32) @ np.square(_parts(matrices))
    return sums[..., ::2] + sums[..., 1::2]


def neighbour_product(matrices: np.ndarray) -> np.ndarray:
    """Σ conj(x[r, c])·x[r, c + 1] over each matrix."""
    return (matrices[..., :-1].conj() * matrices[..., 1:]).sum(axis=-1).sum(axis=-1)


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right` in single precision, through BLAS whatever their layout."""
    return _for_blas(left) @ _for_blas(right)


def gram(matrices: np.ndarray) -> np.ndarray:
    """Σ_m conj(x[i, m])·x[j, m]"""
    return product(matrices.conj(), matrices.swapaxes(-1, -2))


def outer_products(rows: np.ndarray) -> np.ndarray:
    """`rows @ adjoint(rows)`"""
    return product(rows, adjoint(rows))


def scale_in_place(matrices: np.ndarray, factors: np.ndarray) -> None:
    """Multiply all of each C-ordered `matrices[i]` by `factors[i]`, where i may be several axes."""
    matrices.reshape(factors.size, -1)[...] *= factors.reshape(-1, 1).astype(np.complex64)


def scale_columns(matrices: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Multiply by real `factors` (..., columns)."""
    return matrices * factors[..., None, :].astype(np.complex64)


def turned(matrices: np.ndarray, times: np.ndarray, cfo: np.ndarray) -> np.ndarray:
    """Append E^H(cfo) to adjoint `matrices` (users, n, rows), for `cfo` (frames, users)."""
    return matrices * phasors(-cfo[..., None] * times)[:, :, None]


def transform(values: np.ndarray, inverse: bool = False, in_place: bool = False) -> np.ndarray:
    """The unitary Fourier transform along the last axis."""
    rows = np.ascontiguousarray(values, np.complex64).reshape(-1, values.shape[-1])
    out = rows if in_place else np.empty_like(rows)
    _kernels.transform_rows(rows, inverse, out)
    return out.reshape(values.shape)


def limit(values: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
    """`values` clipped to ±`reach`, with NaN taken to the lower end."""
    return np.fmin(np.fmax(values, -reach), reach)


def _parts(values: np.ndarray) -> np.ndarray:
    """Real and imaginary parts in turn along the last axis."""
    return np.ascontiguousarray(values, np.complex64).view(np.float32)


def _for_blas(matrices: np.ndarray) -> np.ndarray:
    """NumPy multiplies in a slow loop of its own unless rows or columns lie side by side."""
    if matrices.dtype == np.complex64 and 8 in (steps := matrices.strides[-2:]) and min(steps) > 0:
        return matrices
    return np.ascontiguousarray(matrices, np.complex64)
