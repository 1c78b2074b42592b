"""Pairs of antennas, and the search for the direction that their phase differences point at."""

from typing import NamedTuple

import numpy as np

from .. import _kernels
from ..geometry import Array, unit_vectors

# Up to this many antennas in a subarray, every pair counts. Beyond, the cost grows only as the
# array does: each pairs with its near neighbours, and with one far enough to show a slight spread.
_ALL_PAIRS, _FAR_GAP = 8, 6
_LONGEST = 200  # wavelengths; each adds lobes to the search
_POINTS_A_LOBE = 12
#: An antenna with less than this share of the mean power is left out.
_DEAD_SHARE = 0.05
#: A cluster is so narrow that antennas half a wavelength apart correlate at least this well. At
#: broadside that admits rays within 37 degrees either side.
_LEAST_CORRELATION = 0.5


class Sweep:
    """An array's directions along one parameter t.

    On a line t is the cosine from its axis, in which the phases are linear up to the very ends.
    Otherwise it is the angle in radians. The `grid` resolves a baseline `longest` wavelengths long.
    """

    def __init__(self, array: Array, longest: float) -> None:
        self._first, self.is_line = array.field_of_view[0], array.is_line
        self._axis = 2 * np.pi * unit_vectors(self._first)
        span = 2 if self.is_line else 2 * np.pi
        points = int(_POINTS_A_LOBE * span * max(longest, 0.5))
        self.step = span / points
        self.grid = self.step * np.arange(points + self.is_line) - self.is_line

    def phases(self, t: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A wave's phases (..., places) at `places` (places, 2), and their derivatives by t."""
        if self.is_line:
            slopes = places @ self._axis
            return t[..., None] * slopes, np.broadcast_to(slopes, (*t.shape, len(places)))
        (x, y), cosine, sine = 2 * np.pi * places.T, np.cos(t)[..., None], np.sin(t)[..., None]
        return cosine * x + sine * y, cosine * y - sine * x

    def moved(self, t: np.ndarray, change: np.ndarray) -> np.ndarray:
        """`t` after a `change` of at most one step of the grid."""
        t = t + np.fmin(np.fmax(change, -self.step), self.step)
        return t.clip(-1, 1) if self.is_line else t

    def peaks(self, levels: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The t (..., count) of the highest peaks of `levels` on the grid, and which exist."""
        before, after = ([1], [-2]) if self.is_line else ([-1], [0])
        padded = np.concatenate([levels[..., before], levels, levels[..., after]], axis=-1)
        left, right = levels - padded[..., :-2], levels - padded[..., 2:]
        tops = levels + (left - right) ** 2 / (8 * (left + right) + 1e-30)  # a parabola's
        tops[~((left > 0) & (right >= 0))] = -np.inf
        best = np.argsort(-tops, axis=-1)[..., :count]
        return self.grid[best], np.isfinite(np.take_along_axis(tops, best, axis=-1))

    def degrees(self, t: np.ndarray) -> np.ndarray:
        if self.is_line:
            return self._first + np.degrees(np.arccos(t.clip(-1, 1)))
        return np.degrees(t) % 360

    def deviation(self, t: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """In degrees, for a `variance` of t. It stays finite at the ends of a line."""
        reach = 2 * np.sqrt(variance)
        if self.is_line:
            low, middle, high = np.arccos(np.array([t + reach, t, t - reach]).clip(-1, 1))
            return np.degrees(np.maximum(middle - low, high - middle)) / 2
        return np.degrees(reach) / 2


class WaveFit(NamedTuple):
    """Each (problems,), as lib/frontend/wave_fit.h defines them: weighted sums over the pairs.

    Where the antennas see one plane wave, `height`, `magnitudes`, `geometric` and `arithmetic` are
    equal, apart from noise.
    """

    noise: np.ndarray
    taps: np.ndarray
    t: np.ndarray
    rival: np.ndarray
    height: np.ndarray
    runner_up: np.ndarray
    pairs: np.ndarray
    weights: np.ndarray
    magnitudes: np.ndarray
    geometric: np.ndarray
    arithmetic: np.ndarray
    curvature: np.ndarray
    antenna_levers: np.ndarray
    pair_levers: np.ndarray
    near_height: np.ndarray
    near_arithmetic: np.ndarray
    near_pairs: np.ndarray


class Baselines:
    """The pairs of antennas within each subarray, grouped by the vector between them."""

    def __init__(self, array: Array) -> None:
        places = array.positions @ [1, 1j]
        distance = np.abs(places[:, None] - places)
        size = array.antennas // array.subarrays
        owner = np.arange(array.antennas) // size
        distance[(owner[:, None] != owner) | (distance == 0)] = np.inf
        near = distance <= _LONGEST
        if size > _ALL_PAIRS:
            # Two neighbours are enough on a line of steps too short to alias. Others take four.
            dense = array.is_line and distance.min(axis=1).max() <= 0.501
            near &= distance <= 1.001 * np.sort(distance)[:, 0 if dense else 3, None]
            near |= np.eye(len(near), k=_FAR_GAP, dtype=bool) & (distance <= _LONGEST)
        first, second = np.nonzero(np.triu(near | near.T))
        _, index, group = np.unique((places[second] - places[first]).round(6), True, True)
        vectors = (array.positions[second] - array.positions[first])[index]
        self.lengths = np.hypot(*vectors.T)
        self.sweep = sweep = Sweep(array, self.lengths.max(initial=0))
        self._members = np.stack([first, second, group], axis=1)[
            np.lexsort([first, second - first])
        ]
        # At t = 0, a plane's phase is its x and the slope its y. A line's x is its slope.
        phases, slopes = sweep.phases(np.zeros(()), vectors)
        least = _LEAST_CORRELATION ** np.minimum(2 * self.lengths, 1) ** 2
        x, y = (slopes, phases) if sweep.is_line else (phases, slopes)
        self._table = np.stack([x, y, self.lengths, least], axis=1)
        phases = sweep.phases(sweep.grid, vectors)[0].T
        self._pattern = np.stack([np.cos(phases), np.sin(phases)], axis=1).astype(np.float32, "C")

    def fit(
        self, channels: np.ndarray, variance: np.ndarray, noisy_rows: np.ndarray, deviations: float
    ) -> WaveFit:
        """To `channels` (problems, rows, antennas), whose noise may stray by so many `deviations`.

        The last two axes of `variance` may be one long.
        """
        tables = self._members, self._table, self.sweep.grid, self._pattern, self.sweep.is_line
        return WaveFit(
            *_kernels.fit_wave(channels, variance, noisy_rows, *tables, _DEAD_SHARE, deviations)
        )
