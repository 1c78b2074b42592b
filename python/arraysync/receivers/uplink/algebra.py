"""Short operations on stacks of complex64 matrices, on kernels where NumPy is slow."""

import numpy as np

from ... import _kernels


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def phasors(radians: np.ndarray) -> np.ndarray:
    """exp(j·radians) in single precision, for angles of a few turns."""
    angles = radians.astype(np.float32)
    out = np.empty(angles.shape, np.complex64)
    out.real, out.imag = np.cos(angles), np.sin(angles)
    return out


def _stack(matrices: np.ndarray) -> np.ndarray:
    return matrices.reshape(-1, *matrices.shape[-2:])


def row_energy(matrices: np.ndarray) -> np.ndarray:
    rows = matrices.reshape(1, -1, matrices.shape[-1])
    energies = _kernels.energy_of_rows(rows) if rows.size else np.zeros(0, np.float32)
    return energies.reshape(matrices.shape[:-1])


def column_energy(matrices: np.ndarray) -> np.ndarray:
    energies = _kernels.energy_of_columns(_stack(matrices))
    return energies.reshape(*matrices.shape[:-2], matrices.shape[-1])


def energy(matrices: np.ndarray) -> np.ndarray:
    return row_energy(
        matrices.reshape(*matrices.shape[:-2], matrices.shape[-2] * matrices.shape[-1])
    )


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


def gram(matrices: np.ndarray) -> np.ndarray:
    """Σ_m conj(x[i, m])·x[j, m]"""
    return _kernels.gram(_stack(matrices)).reshape(*matrices.shape[:-1], matrices.shape[-2])
