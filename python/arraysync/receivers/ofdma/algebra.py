"""Small operations on stacks of single-precision arrays."""

import numpy as np


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def phasors(cycles: np.ndarray) -> np.ndarray:
    """exp(j2π·cycles) in single precision, and as accurate for many cycles as for few."""
    radians = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    values = np.empty(radians.shape, np.complex64)
    values.real, values.imag = np.cos(radians), np.sin(radians)
    return values


def real_products(first: np.ndarray, second: np.ndarray, keep: int) -> np.ndarray:
    """The real part of the inner product over all but the first `keep` axes."""
    shape = (*first.shape[:keep], -1)
    left, right = (np.ascontiguousarray(x).reshape(shape).view(np.float32) for x in (first, second))
    # Unlike einsum's, this sum is rounded alike in any batch.
    return (left[..., None, :] @ right[..., None])[..., 0, 0]


def energy(values: np.ndarray, keep: int) -> np.ndarray:
    """The sum of squares over all but the first `keep` axes."""
    values = np.ascontiguousarray(values)
    return real_products(values, values, keep)
