"""What each pair of angles would measure: (71), kept as its two Kronecker factors."""

import numpy as np

from ...algebra import power
from ...geometry import LinearArray

_SMALLEST_GRID = 128


class AngleGrid:
    """Directions evenly spaced in their cosine, at least two to a beamwidth."""

    def __init__(self, array: LinearArray) -> None:
        # A wider spacing than half a wavelength has grating lobes: take those nearest broadside.
        reach = min(1, 0.5 / array.spacing)
        points = max(_SMALLEST_GRID, 2 * array.antennas) if array.antennas > 1 else 1
        self.angles = np.degrees(np.arccos(reach * (points // 2 - np.arange(points)) * 2 / points))
        self.steering = array.steering(self.angles)  #: (points, antennas)


class Dictionary:
    """An atom is one direction of arrival with one of departure, numbered arrival-major.

    Measurements are (frames · chains, columns), where the columns are taps or carriers.
    """

    def __init__(
        self, grids: tuple[AngleGrid, AngleGrid], receivers: np.ndarray, precoders: np.ndarray
    ) -> None:
        """`receivers` (frames, chains, antennas) are the whitened combiners' Wᴴ."""
        self._grids, self._receivers, self._precoders = grids, receivers, precoders
        self._arrivals = receivers @ grids[0].steering.T
        self._departures = precoders @ grids[1].steering.T
        self._from_arrivals = np.ascontiguousarray(self._arrivals.conj())
        self._from_departures = np.ascontiguousarray(self._departures.conj())
        energies = power(self._arrivals).sum(axis=1).T @ power(self._departures)
        self._inverse_norms = (energies + 1e-6 * energies.max()).ravel() ** -0.5
        self.size = energies.size
        self.frames, self.chains = receivers.shape[:2]

    def subset(self, frames: np.ndarray) -> "Dictionary":
        return Dictionary(self._grids, self._receivers[frames], self._precoders[frames])

    def atoms(self, indices: np.ndarray | int) -> np.ndarray:
        """(frames · chains, atoms): what paths of unit gain give."""
        arrival, departure = np.divmod(np.atleast_1d(indices), self._departures.shape[1])
        atoms = self._arrivals[:, :, arrival] * self._departures[:, None, departure]
        return atoms.reshape(self.frames * self.chains, len(arrival))

    def correlate(self, measurements: np.ndarray) -> np.ndarray:
        """(columns, atoms): the correlation with each atom at unit norm."""
        by_frame = measurements.reshape(self.frames, self.chains, -1).transpose(0, 2, 1)
        arrived = (by_frame @ self._from_arrivals).reshape(self.frames, -1)
        correlation = (arrived.T @ self._from_departures).reshape(-1, self.size)
        correlation *= self._inverse_norms
        return correlation
