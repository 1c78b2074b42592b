"""Tells training that was received from noise, a tone or another waveform.

Of a signal unrelated to it, a fit of d dimensions in n explains a share that follows a beta
distribution. The more independent columns (antennas or beams), the narrower it is.
"""

import numpy as np
import scipy.fft
from scipy.special import betainc

from .algebra import adjoint, energy, row_energy

_FALSE_ALARMS = 1e-7
# A carrier this many times stronger than the mean holds a tone, which any fit explains in part.
_TONE_FACTOR = 4


def significant(
    share: np.ndarray, dimensions: np.ndarray | float, of: np.ndarray | float, columns: np.ndarray
) -> np.ndarray:
    """Whether chance would hardly ever explain this `share` of the energy."""
    spare = np.maximum(of - dimensions, 1)
    return betainc(spare * columns, dimensions * columns, np.clip(1 - share, 0, 1)) < _FALSE_ALARMS


def independent_columns(matrices: np.ndarray, rows: np.ndarray | float) -> np.ndarray:
    """The effective rank of the columns' covariance, from `rows` independent samples of it."""
    wide = matrices.shape[-1] > matrices.shape[-2]
    gram = matrices @ adjoint(matrices) if wide else adjoint(matrices) @ matrices
    concentration = energy(gram) / energy(matrices) ** 2 - 1 / rows
    return 1 / np.clip(concentration, 1 / matrices.shape[-1], 1)


def holds_training(
    samples: np.ndarray, share: np.ndarray, dimensions: float, training: np.ndarray
) -> np.ndarray:
    """Whether a fit that explains `share` of `samples` (frames, rows, columns) found something.

    `training` (users, symbols, fft_len) is what was fitted, over the same rows.
    """
    occupied = training.any(axis=0)
    cells, carriers = occupied.sum(), occupied.any(axis=0).sum()
    # A strong stranger may repeat its symbols as training does, and then each carrier counts once.
    fewest = max(carriers, min(cells, 3 * dimensions))
    found = significant(share, dimensions, fewest, np.ones(1))
    found &= 1 - share < 0.1 * (1 - dimensions / cells)
    if found.all():
        return found
    rest = samples[~found]
    bodies = rest.reshape(len(rest), -1, training.shape[-1], rest.shape[-1])
    spectrum = row_energy(scipy.fft.fft(bodies, axis=2)).sum(axis=1)
    spectrum /= spectrum.sum(axis=1, keepdims=True)
    limit = _TONE_FACTOR / training.any(axis=1).sum(axis=1).min()
    tones = np.maximum(spectrum - limit, 0).sum(axis=1)
    columns = independent_columns(rest, cells)
    white = columns > max(2, 0.7 * rest.shape[-1])
    found[~found] = significant(
        share[~found] - tones, dimensions, np.where(white, cells, fewest), columns
    )
    return found
