"""Orthogonal matching pursuit on whitened measurements, whose noise has unit power."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...algebra import power
from .dictionary import Dictionary

# Subcarrier selection finds the support on so many carriers. Thresholding then drops the atoms
# below this share of the strongest one's power.
_SELECTED_CARRIERS, _THRESHOLD = 32, 0.025
_MAX_ATOMS, _SHRINK_ROUNDS = 256, 4


class SparseFit(NamedTuple):
    atoms: np.ndarray  #: indices into the dictionary
    gains: np.ndarray  #: (atoms, columns)


def _pursue(
    dictionary: Dictionary,
    measurements: np.ndarray,
    most: int,
    is_done: Callable[[float, float], bool],
) -> np.ndarray:
    """A support common to all columns.

    `is_done` gets the best atom's energy and the residual's level, both as means over the columns.
    """
    rows, columns = measurements.shape
    residual = measurements.copy()
    if columns > rows:  # Only the columns' span and energy matter.
        residual = scipy.linalg.qr(residual.T, mode="r")[0][:rows].T
    correlation = dictionary.correlate(residual)
    most = min(most, max(rows // 2, 1), _MAX_ATOMS)
    basis = np.zeros((most, rows), np.complex64)
    support: list[int] = []
    for count in range(most):
        energies = power(correlation).sum(axis=0)
        best = int(energies.argmax())
        if is_done(energies[best] / columns, power(residual).sum() / (columns * (rows - count))):
            break
        direction = atom = dictionary.atoms(best)[:, 0]
        for _ in range(2):  # Once is not enough in single precision.
            direction = direction - (basis[:count] @ direction.conj()).conj() @ basis[:count]
        length = np.linalg.norm(direction)
        if not length > 1e-3 * np.linalg.norm(atom):
            break
        basis[count] = direction / length
        share = basis[count].conj() @ residual
        residual -= basis[count, :, None] * share
        correlation -= share[:, None] * dictionary.correlate(basis[count])
        support.append(best)
    return np.array(support, int)


def _least_squares(dictionary: Dictionary, atoms: np.ndarray, measured: np.ndarray) -> SparseFit:
    columns = dictionary.atoms(atoms).astype(complex)
    gains = np.linalg.solve(columns.conj().T @ columns, columns.conj().T @ measured)
    return SparseFit(atoms, gains.astype(np.complex64))


def _shrunk_gains(dictionary: Dictionary, atoms: np.ndarray, taps: np.ndarray) -> SparseFit:
    """Wiener gains, each for the power that the round before found on its own atom and tap.

    Few atoms of a common support belong to any one tap. Least squares would spread over all of them
    whatever the support leaves out.
    """
    columns = dictionary.atoms(atoms).astype(complex)
    gram, matched = columns.conj().T @ columns, columns.conj().T @ taps
    left: np.ndarray = taps - columns @ np.linalg.solve(gram, matched)
    levels = np.maximum(power(left).sum(axis=0) / max(len(taps) - len(atoms), 1), 1)
    gains = matched / gram.diagonal()[:, None]
    for tap, level in enumerate(levels):
        for _ in range(_SHRINK_ROUNDS):
            loading = np.diag(level / (power(gains[:, tap]) + 1e-12))
            gains[:, tap] = np.linalg.solve(gram + loading, matched[:, tap])
    return SparseFit(atoms, gains.astype(np.complex64))


def sw_omp(dictionary: Dictionary, taps: np.ndarray) -> SparseFit:
    """Simultaneous weighted OMP: one support for all columns, grown down to the noise level."""
    support = _pursue(dictionary, taps, _MAX_ATOMS, lambda _, level: level <= 1)
    return _shrunk_gains(dictionary, support, taps)


def ss_sw_omp(dictionary: Dictionary, taps: np.ndarray, to_carriers: np.ndarray) -> SparseFit:
    """SW-OMP on the strongest carriers, then thresholding. `to_carriers` has unit columns."""
    carriers = taps @ to_carriers
    strongest = np.argsort(power(carriers).sum(axis=0))[-_SELECTED_CARRIERS:]
    support = _pursue(dictionary, carriers[:, strongest], _MAX_ATOMS, lambda _, level: level <= 1)
    powers = power(_least_squares(dictionary, support, taps).gains).sum(axis=1)
    return _shrunk_gains(dictionary, support[powers >= _THRESHOLD * powers.max(initial=0)], taps)


def tapwise_omp(dictionary: Dictionary, taps: np.ndarray, most: int = _MAX_ATOMS) -> SparseFit:
    """A support for each tap, grown while an atom stands out from what is left.

    A rich channel has more paths than a sweep has measurements, but few of them share a delay.
    """
    chance = np.log(dictionary.size + 1)
    # Against a residual of few dimensions, chance gets nearer to all of it than to this multiple.
    threshold = len(taps) * -np.expm1(-chance / len(taps))

    def is_done(best: float, level: float) -> bool:
        return best < threshold * max(level, 1)

    fits = [
        _least_squares(dictionary, _pursue(dictionary, tap[:, None], most, is_done), tap)
        for tap in taps.T
    ]
    atoms = np.unique(np.concatenate([fit.atoms for fit in fits]))
    gains = np.zeros((len(atoms), len(fits)), np.complex64)
    for column, fit in enumerate(fits):
        gains[np.searchsorted(atoms, fit.atoms), column] = fit.gains
    return SparseFit(atoms, gains)
