"""Whether a fit of many users at once, or one in a few beams, explains more than chance would."""

import numpy as np
import scipy.fft
from scipy.special import betaincinv

from ...algebra import adjoint, energy, row_energy
from ...backend.presence import FALSE_ALARMS, independent_columns, significant
from ...eigen import eigh, eigvalsh

# A carrier this many times stronger than its share may hold a tone, which any fit explains in part.
_TONE_FACTOR = 2


class Presence:
    """The test for a fit of `dimensions` to `training` (users, symbols, fft_len)."""

    def __init__(self, training: np.ndarray, dimensions: int) -> None:
        occupied = training.any(axis=0)
        self._fft_len, self._dimensions = training.shape[2], dimensions
        self._cells = occupied.sum()
        power = (np.abs(training) ** 2).sum(axis=1)
        shares = (power / power.sum(axis=1, keepdims=True)).max(axis=0)
        self._tone_share = _TONE_FACTOR * np.maximum(shares, 1 / self._fft_len)
        # A stranger may repeat its symbols as training does, and then each carrier counts once.
        self._fewest = max(occupied.any(axis=0).sum(), min(self._cells, 3 * dimensions))
        by_chance = betaincinv(max(self._fewest - dimensions, 1), dimensions, FALSE_ALARMS)
        #: A share that needs no further test.
        self.certain = 1 - min(by_chance, 0.1 * (1 - dimensions / self._cells))
        self._most_combined = (self._fewest - dimensions) // 3

    def test(self, samples: np.ndarray, fits: np.ndarray) -> np.ndarray:
        """Whether `samples` (frames, rows, columns) hold the training.

        `fits` is their projection, in any orthonormal coordinates.
        """
        bodies = samples.reshape(len(samples), -1, self._fft_len, samples.shape[2])
        spectrum = row_energy(scipy.fft.fft(bodies, axis=2)).sum(axis=1)
        spectrum /= spectrum.sum(axis=1, keepdims=True)
        tones = np.maximum(spectrum - self._tone_share, 0).sum(axis=1)
        received = adjoint(samples) @ samples
        left_over = received - adjoint(fits) @ fits
        columns = independent_columns(left_over, max(samples.shape[1] - self._dimensions, 1))
        white = columns > max(1.8, 0.7 * samples.shape[2])
        share = energy(fits) / energy(samples)
        cells = np.where(white, self._cells, self._fewest)
        found = (share > self.certain) | significant(
            share - tones, self._dimensions, cells, columns
        )
        if min(samples.shape[2], self._most_combined) > 1 and (jammed := ~found & ~white).any():
            found[jammed] = self._shows_in_a_combiner(received[jammed], left_over[jammed])
        return found

    def _shows_in_a_combiner(self, received: np.ndarray, left_over: np.ndarray) -> np.ndarray:
        """An interferer fills few directions, so some combiner leaves the training on its own."""
        values, vectors = (x[..., -self._most_combined :] for x in eigh(received))
        floor = 1e-5 * values[:, -1:]
        whitening = vectors / np.sqrt(values + floor)[:, None]
        explained = adjoint(whitening) @ (received - left_over) @ whitening
        return 1 - eigvalsh(explained)[:, -1] < 0.5 * (1 - self.certain)
