"""Notices, from ordinary traffic, that a calibration's phases no longer fit the array.

Plane waves reach all antennas with equal power, and their steering vectors lie in the signal's
subspace. Echoes spoil both alike. Wrong phases spoil only the second, which gives them away.
"""

import numpy as np
import scipy.special

from ..blas import single_threaded_blas
from ..geometry import Array, unit_vectors

# A look takes 256 of 4096 snapshots, and the next comes after a rest unless it raised a doubt.
_SNAPSHOTS, _STRIDE = 256, 16
# Rests grow while nothing changes, so that a steady stream pays next to nothing.
_SHORTEST_REST, _LONGEST_REST, _REST_GROWTH = 28_000, 500_000, 1.1
_LOOKS_TO_DECIDE = 3
# The share of a beam's power that is lost to phases 18 degrees off, in the root mean square.
_MOST_MISFIT = 0.1
# Signals must stand this far above the other eigenvalues.
_CLEARLY = 10
# The share of fading channels that pass for wrong phases.
_FALSE_ALARM_RATE = 0.01
# Two antennas fit some direction whatever their phases.
_FEWEST_ANTENNAS, _MOST_ANTENNAS = 3, 16
_STEPS_A_BEAM, _MOST_DIRECTIONS = 8, 1 << 14


def _steering_grid(positions: np.ndarray) -> np.ndarray | None:
    """Unit responses to waves from all directions, above the plane too; None if too many."""
    array = Array(positions)
    aperture = np.linalg.norm(np.ptp(positions, axis=0))
    cosines = np.linspace(-1, 1, 2 * int(_STEPS_A_BEAM * aperture + 1) + 1)
    if len(cosines) ** (1 if array.is_line else 2) > _MOST_DIRECTIONS:
        return None
    if array.is_line:
        waves = np.outer(cosines, unit_vectors(array.field_of_view[0]))
    else:
        waves = np.stack(np.meshgrid(cosines, cosines), axis=-1).reshape(-1, 2)
        waves = waves[np.linalg.norm(waves, axis=1) <= 1 + cosines[1] - cosines[0]]
    return np.exp(2j * np.pi * waves @ positions.T) / np.sqrt(len(positions))


def _judge(snapshots: np.ndarray, grid: np.ndarray) -> bool | None:
    """Whether the phases are wrong, or None if these snapshots cannot tell."""
    if not np.isfinite(snapshots).all():
        return None
    centred = snapshots - snapshots.mean(axis=0)
    covariance = centred.T @ centred.conj()
    values, vectors = np.linalg.eigh(covariance)
    rank = np.count_nonzero(values >= values[-1] / _CLEARLY)
    if rank > len(values) - 2 or values[-rank] <= _CLEARLY * values[-rank - 1]:
        return None
    projections = grid @ vectors[:, -rank:].conj()
    misfit = 1 - np.max(np.sum(np.abs(projections) ** 2, axis=1))
    if misfit < _MOST_MISFIT:
        # A subspace of half the antennas or more often holds some steering vector by chance.
        return False if 2 * rank < len(values) else None
    amplitudes = np.sqrt(covariance.diagonal().real)
    unevenness = 1 - amplitudes.mean() ** 2 / np.mean(amplitudes**2)
    return True if unevenness < _least_unevenness(misfit, len(values)) else None


def _least_unevenness(misfit: float, antennas: int) -> float:
    """How uneven echoes with that share of the power make the amplitudes, in nearly every case."""
    rice_mean = scipy.special.hyp1f1(-0.5, 1, 1 - 1 / misfit) * np.sqrt(np.pi * misfit) / 2
    # Echoes scatter all phases but two (a direction and a common one) as they do all amplitudes
    # but one. So the amplitudes' share of the scatter has a beta distribution, around a half.
    share = scipy.special.betaincinv((antennas - 1) / 2, (antennas - 2) / 2, _FALSE_ALARM_RATE)
    return 2 * share * (1 - rice_mean**2)


class PhaseCheck:
    """Watches calibrated snapshots. Its findings do not depend on how the stream is cut."""

    def __init__(self, array: Array) -> None:
        self._antennas = array.antennas
        self._groups = [
            (group, grid)
            for run in np.split(np.arange(array.antennas), array.subarrays)
            for group in np.array_split(run, -(-len(run) // _MOST_ANTENNAS))
            if len(group) >= _FEWEST_ANTENNAS
            and (grid := _steering_grid(array.positions[group])) is not None
        ]
        self.reset()

    def reset(self) -> None:
        #: Whether the phases are held to be wrong.
        self.wrong = False
        self._doubts = self._filled = self._next = 0
        self._rest: float = _SHORTEST_REST
        self._look = np.empty((_SNAPSHOTS, self._antennas), complex)

    def feed(self, snapshots: np.ndarray) -> list[tuple[int, bool]]:
        """The index in `snapshots` and the new value of each change of `wrong`."""
        changes = []
        while self._groups and self._next < len(snapshots):
            taken = snapshots[self._next :: _STRIDE][: _SNAPSHOTS - self._filled]
            self._look[self._filled : self._filled + len(taken)] = taken
            self._filled += len(taken)
            self._next += _STRIDE * len(taken)
            if self._filled == _SNAPSHOTS:
                self._filled = 0
                if self._changes_mind():
                    changes.append((self._next - _STRIDE, self.wrong))
                if self._doubts:
                    self._rest = _SHORTEST_REST
                else:
                    self._next += round(self._rest)
                    self._rest = min(self._rest * _REST_GROWTH, _LONGEST_REST)
        self._next = max(self._next - len(snapshots), 0)
        return changes

    def _changes_mind(self) -> bool:
        with single_threaded_blas():
            verdicts = {_judge(self._look[:, group], grid) for group, grid in self._groups} - {None}
        if verdicts:
            self._doubts = 0 if any(verdicts) == self.wrong else self._doubts + 1
        if changed := self._doubts == _LOOKS_TO_DECIDE:
            self.wrong, self._doubts = not self.wrong, 0
        return changed
