"""Stacks of Hermitian eigenproblems in single precision, solved without holding the GIL."""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import cython_lapack

from . import _kernels

_LARGEST_FOR_KERNEL = 32
_LAPACK_BLOCK = 64


def eigh(matrices: np.ndarray, metrics: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Ascending eigenvalues (..., n) and eigenvectors in columns, as `numpy.linalg.eigh` gives.

    With positive definite `metrics` B, they solve A·v = λ·B·v. A problem that is not finite gets
    NaN. Small problems share the vector lanes, so pass many at once.
    """
    size = matrices.shape[-1]
    stack = matrices.reshape(-1, size, size)
    if size <= _LARGEST_FOR_KERNEL or metrics is not None:
        metrics = None if metrics is None else metrics.reshape(stack.shape)
        values, vectors = _kernels.hermitian_eigen(stack, metrics, True)
    else:
        values, vectors = _large_eigh(stack)
    return values.reshape(matrices.shape[:-1]), vectors.reshape(matrices.shape)


def eigvalsh(matrices: np.ndarray) -> np.ndarray:
    """The eigenvalues of `eigh` alone."""
    size = matrices.shape[-1]
    if size > _LARGEST_FOR_KERNEL:
        return eigh(matrices)[0]
    values, _ = _kernels.hermitian_eigen(matrices.reshape(-1, size, size), None, False)
    return values.reshape(matrices.shape[:-1])


@cache
def _cheevd() -> Callable[..., None]:
    """LAPACK's routine itself: NumPy's wrapper works in double, and SciPy's keeps the GIL."""
    capsule = cython_lapack.__pyx_capi__["cheevd"]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    name = get_name(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = get_pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 13)(address)


def _large_eigh(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n = stack.shape[-1]
    values = np.empty(stack.shape[:2], np.float32)
    transposed = np.array(stack.swapaxes(1, 2), np.complex64, order="C")  # Fortran's order
    workspaces = (
        np.empty(n * n + (2 + _LAPACK_BLOCK) * n + 2 * _LAPACK_BLOCK**2, np.complex64),
        np.empty(2 * n * n + 5 * n + 1, np.float32),
        np.empty(5 * n + 3, np.intc),
    )
    work = [x for w in workspaces for x in (w.ctypes.data, ctypes.byref(ctypes.c_int(len(w))))]
    size, failed = ctypes.byref(ctypes.c_int(n)), ctypes.c_int()
    for matrix, row in zip(transposed, values, strict=True):
        failed.value = not np.isfinite(matrix).all()
        if not failed:
            problem = (size, matrix.ctypes.data, size, row.ctypes.data)
            _cheevd()(b"V", b"L", *problem, *work, ctypes.byref(failed))
        if failed:
            matrix[:] = row[:] = np.nan
    return values, transposed.swapaxes(1, 2)
