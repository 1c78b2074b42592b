"""Pairs of antennas, and the search for the direction that their phase differences point at."""

from typing import NamedTuple

import numpy as np

from ..algebra import phasors
from ..geometry import Array, unit_vectors

# Up to this many antennas in a subarray, every pair counts. Beyond, the cost grows only as the
# array does: each pairs with its near neighbours, and with one far enough to show a slight spread.
_ALL_PAIRS, _FAR_GAP = 8, 6
_LONGEST = 200  # wavelengths; each adds lobes to the search
_POINTS_A_LOBE = 12
_NEWTON_STEPS = 2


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
            ends = self.degrees(np.stack([t - reach, t + reach]))
            return np.abs(ends - self.degrees(t)).max(axis=0) / 2
        return np.degrees(reach) / 2


class Peak(NamedTuple):
    t: np.ndarray
    slopes: np.ndarray  #: (..., baselines): of each one's phase by t
    aligned: np.ndarray  #: (..., baselines): the part of each product that a wave from t explains


class Baselines:
    """The pairs (`first`, `second`) within each subarray, sorted by the vector between them."""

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
        self.vectors = (array.positions[second] - array.positions[first])[index]
        self.lengths = np.hypot(*self.vectors.T)
        order = np.argsort(group, kind="stable")
        self.first, self.second, group = first[order], second[order], group[order]
        self._gaps = np.unique(second - first)
        self._starts = np.searchsorted(group, np.arange(len(index)))
        #: (baselines, antennas): how often an antenna is second in such a pair, less first
        self.incidence = np.zeros((len(index), array.antennas))
        np.add.at(self.incidence, (group, self.second), 1)
        np.add.at(self.incidence, (group, self.first), -1)
        self.sweep = Sweep(array, self.lengths.max(initial=0))
        phases = self.sweep.phases(self.sweep.grid, self.vectors)[0]
        self._pattern = np.exp(1j * phases).astype(np.complex64).view(np.float32).T.copy()

    def products(self, rows: np.ndarray) -> np.ndarray:
        """Σ conj(first)·second (problems, pairs) over `rows` (problems, rows, antennas)."""
        conjugate, gaps = rows.conj(), self.second - self.first
        if len(self._gaps) > 4 or rows.shape[2] <= _ALL_PAIRS:
            return (conjugate.swapaxes(1, 2) @ rows)[:, self.first, self.second]
        products = np.empty((len(rows), len(gaps)), np.complex64)
        for gap in self._gaps:
            every = (conjugate[..., :-gap] * rows[..., gap:]).sum(axis=1)
            products[:, gaps == gap] = every[:, self.first[gaps == gap]]
        return products

    def sums(self, values: np.ndarray) -> np.ndarray:
        """`values` (..., pairs) summed over the pairs of each baseline."""
        return np.add.reduceat(values, self._starts, axis=-1)

    def search(self, products: np.ndarray) -> tuple[Peak, Peak]:
        """The best direction for `products` (problems, baselines), and the next peak or NaN."""
        levels = products.astype(np.complex64).view(np.float32)[:, None] @ self._pattern
        t, found = self.sweep.peaks(levels[:, 0], 2)
        for step in range(_NEWTON_STEPS + 1):
            phases, slopes = self.sweep.phases(t, self.vectors)
            turned = products[:, None] * phasors(-phases)
            if step < _NEWTON_STEPS:
                curvature = np.abs((turned.real * slopes**2).sum(axis=2))
                t = self.sweep.moved(t, (turned.imag * slopes).sum(axis=2) / curvature)
        aligned = np.where(found[..., None], turned.real, np.nan)
        best = (aligned[:, 1].sum(axis=1) > aligned[:, 0].sum(axis=1)).astype(int)
        every = np.arange(len(t))
        first, second = (
            Peak(*(x[every, n] for x in (t, slopes, aligned))) for n in (best, 1 - best)
        )
        return first, second
