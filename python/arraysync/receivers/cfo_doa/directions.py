"""How many clusters each user has, and their directions, from its spatial covariance."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ...eigen import eigh, eigvalsh
from ...frontend.baselines import Sweep
from ...frontend.directions import NO_FIT, DirectionFinder
from ...frontend.plane_waves import PlaneWaves, Step
from ...geometry import Array, LinearArray
from ..ofdma.fit import count_signals

# Clusters below this share of a user's strongest eigenvalue are not counted: a few degrees of
# calibration error already put that much outside the true directions.
WEAKEST_CLUSTER = 3e-3
# Directions that leave more than this share of a user's power unexplained are withheld: if their
# number was given, and if it was estimated.
_LARGEST_MISFIT_GIVEN = 0.15
_LARGEST_MISFIT_FOUND = 0.04
_DEAD_SHARE = 0.03

Search = Callable[[np.ndarray], Step]


class Clusters(NamedTuple):
    doa: np.ndarray  #: (frames, users, width), ascending and padded with NaN
    doa_std: np.ndarray  #: like `doa`
    counts: np.ndarray  #: (frames, users)
    reason: np.ndarray  #: (frames, users), as in `Directions`
    ambiguous: np.ndarray  #: (frames, users), as in `Directions`


class ClusterFinder:
    """Finds `clusters` (users,) directions, or for None as many up to `width` as there are."""

    def __init__(self, array: Array, clusters: np.ndarray | None, width: int) -> None:
        self._array, self._clusters, self._width = array, clusters, width
        parts = array.positions.reshape(array.subarrays, -1, 2)
        self._sweep = Sweep(array, np.hypot(*np.ptp(parts, axis=1).T).max())
        self._one_direction = DirectionFinder(array)

    def __call__(
        self, covariances: np.ndarray, noise: np.ndarray, snapshots: np.ndarray, active: np.ndarray
    ) -> Clusters:
        """From `covariances` (frames, users, antennas, antennas) of `snapshots` (users,) each.

        They hold `noise` (frames,) on each antenna. Only the `active` (frames, users) count.
        """
        doa, std = np.full((2, *active.shape, self._width), np.nan)
        counts, reason = np.zeros(active.shape, int), np.full(active.shape, "", object)
        found = Clusters(doa, std, counts, reason, np.zeros(active.shape, bool))
        signals = covariances - noise[:, None, None, None] * np.eye(self._array.antennas)
        power = (signals.diagonal(axis1=2, axis2=3).real * active[..., None]).sum(axis=1)
        working = power > _DEAD_SHARE * np.abs(_row_medians(power))
        for pattern in {row.tobytes(): row for row in working[working.any(axis=1)]}.values():
            total = signals.diagonal(axis1=2, axis2=3).real[..., pattern].sum(axis=2)
            at = np.nonzero((working == pattern).all(axis=1)[:, None] & active & (total > 0))
            if len(at[0]):
                scale = 1 / total[at]
                own = signals[at] * scale[:, None, None]
                part = self._find(own, noise[at[0]] * scale, snapshots[at[1]], at[1], pattern)
                for whole, values in zip(found, part, strict=True):
                    whole[at] = values
        return found

    def _find(
        self,
        signals: np.ndarray,
        noise: np.ndarray,
        snapshots: np.ndarray,
        users: np.ndarray,
        working: np.ndarray,
    ) -> Clusters:
        """The same for a flat list of `signals` of unit power, on the same `working` antennas."""
        waves, antennas = PlaneWaves(self._array, self._sweep, working), working.sum()
        blocks = waves.blocks(signals)
        if self._clusters is None:
            # Coherent waves may hide in one eigenvalue, so more than those found are tried too.
            values = eigvalsh(blocks) + noise[:, None, None]
            seen = count_signals(values, noise, snapshots[:, None], WEAKEST_CLUSTER).max(axis=1)
            fewest, most = np.minimum(seen, self._width), np.full(len(seen), self._width)
        else:
            fewest = most = self._clusters[users]
        scatter = 4 * noise * np.sqrt(antennas / snapshots)
        t, variance = np.full((2, len(signals), self._width), np.nan)
        least = np.full(len(signals), np.inf)
        size = working.reshape(self._array.subarrays, -1).sum(axis=1).max()
        for count in range(1, min(self._width + 1, size)):
            for search in self._searches(waves, working, count):
                tried = (fewest <= count) & (count <= most) & (least > WEAKEST_CLUSTER + scatter)
                if tried.any():
                    fit = search(blocks[tried])
                    tried[tried] = better = fit.misfit < least[tried] / 2
                    least[tried] = fit.misfit[better]
                    t[tried, :count], variance[tried, :count] = fit.t[better], fit.variance[better]

        counts = np.maximum(np.isfinite(t).sum(axis=1), fewest)
        limit = _LARGEST_MISFIT_FOUND if self._clusters is None else _LARGEST_MISFIT_GIVEN
        unfit = least > limit + scatter
        t[unfit] = np.nan
        # Noise averages out over the snapshots. Angular spread and calibration errors do not.
        lasting = np.maximum(least - scatter, 0) / np.maximum(antennas - counts, 1)
        error = noise * (1 + noise * counts) / snapshots + lasting
        doa, std = self._sweep.degrees(t), self._sweep.deviation(t, variance * error[:, None])
        reason = np.where(unfit, NO_FIT, "").astype(object)
        ambiguous = self._withhold_aliases(doa, reason, working, error)
        order = np.argsort(doa)
        doa, std = (np.take_along_axis(x, order, 1) for x in (doa, np.where(doa >= 0, std, np.nan)))
        return Clusters(doa, std, counts, reason, ambiguous)

    def _searches(self, waves: PlaneWaves, working: np.ndarray, count: int) -> Iterator[Search]:
        """One for waves that are close, and one for those that are coherent."""
        array = self._array
        if isinstance(array, LinearArray):
            parts = working.reshape(array.subarrays, -1)
            own = np.flatnonzero(parts[parts.sum(axis=1).argmax()])

            def by_roots(blocks: np.ndarray, smoothed: bool = False) -> Step:
                """The minima of (22), from that polynomial's roots."""
                mean, used = _mean_subarray(blocks[:, parts[:, own].all(axis=1)], own), own
                if smoothed:
                    mean, used = mean[:, 1:, 1:] + mean[:, :-1, :-1], own[1:]
                cosines = _kernels.root_music(eigh(mean)[1], used, array.spacing, count)
                return waves.step(blocks, cosines)

            yield by_roots
            if count < np.ptp(own) == len(own) - 1:
                yield partial(by_roots, smoothed=True)
                return
        else:
            yield lambda blocks: waves.refine(blocks, waves.music(blocks, count))
        yield lambda blocks: waves.refine(blocks, waves.in_turn(blocks, count))

    def _withhold_aliases(
        self, doa: np.ndarray, reason: np.ndarray, working: np.ndarray, error: np.ndarray
    ) -> np.ndarray:
        """Blank each direction whose wave has a twin within `error`. True where there was one."""
        array = self._array
        if isinstance(array, LinearArray) and array.spacing <= 0.5 and working.all():
            return np.zeros(len(doa), bool)
        waves = (array.steering(doa) * working)[:, :, None]
        alone = self._one_direction(waves, error[:, None, None, None] * working.sum())
        doa[alone.ambiguous] = np.nan
        for problem, wave in np.argwhere(alone.ambiguous):
            reason[problem] = alone.reason[problem, wave]
        return alone.ambiguous.any(axis=1)


def _row_medians(values: np.ndarray) -> np.ndarray:
    ordered, middle = np.sort(values), values.shape[1] // 2
    return (ordered[:, middle, None] + ordered[:, -1 - middle, None]) / 2


def _mean_subarray(blocks: np.ndarray, own: np.ndarray) -> np.ndarray:
    """The mean over a line's subarrays, which see the same directions, on the antennas `own`."""
    mean = blocks.mean(axis=1)[:, own[:, None], own]
    if np.array_equal(own[-1] - own[::-1], own - own[0]):
        mean = (mean + mean[:, ::-1, ::-1].conj()) / 2  # Forward and backward: parts most waves.
    return mean
