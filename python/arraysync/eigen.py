"""Stacks of Hermitian eigenproblems in single precision, solved without holding the GIL."""

import numpy as np

from . import _kernels


def eigh(matrices: np.ndarray, metrics: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Ascending eigenvalues (..., n) and eigenvectors in columns, as `numpy.linalg.eigh` gives.

    With positive definite `metrics` B, they solve A·v = λ·B·v. A problem that is not finite gets
    NaN. Small problems share the vector lanes, so pass many at once.
    """
    size = matrices.shape[-1]
    stack = matrices.reshape(-1, size, size)
    metrics = None if metrics is None else metrics.reshape(stack.shape)
    values, vectors = _kernels.hermitian_eigen(stack, metrics, True)
    return values.reshape(matrices.shape[:-1]), vectors.reshape(matrices.shape)


def eigvalsh(matrices: np.ndarray) -> np.ndarray:
    """The eigenvalues of `eigh` alone."""
    size = matrices.shape[-1]
    values, _ = _kernels.hermitian_eigen(matrices.reshape(-1, size, size), None, False)
    return values.reshape(matrices.shape[:-1])
