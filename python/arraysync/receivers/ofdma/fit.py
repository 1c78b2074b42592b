"""How well separated carriers fit the channel's spatial structure, and what that reveals.

At the right offsets nothing of one carrier leaks into another. Each carrier of a static channel
then has a single signature on the array, and on any channel a user's carriers stay within the
subspace of its paths. What lies outside is noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .assignment import Assignment
from .cached import cached

# A user is silent below this share of the strongest; and a tone if its median carrier has less
# than the other share of its mean one.
_SILENT_SHARE = 2e-4
_TONE_SHARE = 0.02
_LEAST_CONTRAST = 1.15
_CLEARLY = 1.1


def noise_edge(rows: np.ndarray | int, columns: np.ndarray | int) -> np.ndarray:
    """The largest squared singular value of a matrix of unit noise (Marchenko and Pastur)."""
    return (np.sqrt(rows) + np.sqrt(columns)) ** 2


class Survey(NamedTuple):
    """What the kernel measures, with frames along the first axis. See carrier_fit.h."""

    steps: np.ndarray
    variances: np.ndarray
    noise_gains: np.ndarray
    powers: np.ndarray
    spectra: np.ndarray
    signatures: np.ndarray
    covariances: np.ndarray
    eigenvalues: np.ndarray
    residuals: np.ndarray
    slopes: np.ndarray
    curvatures: np.ndarray
    redundancy: np.ndarray


@dataclass(frozen=True, eq=False)
class Fit:
    """`bodies` with all users' offsets undone at once, by least squares on each antenna.

    Frames are held to one signature a carrier, except those that are `pooled`: they are held to a
    subspace of `ranks` for each user.
    """

    assignment: Assignment
    bodies: np.ndarray  #: (frames, fft_len, symbols, antennas)
    live: np.ndarray  #: (frames, antennas)
    #: (frames, users): NaN leaves a silent user out, which spares the others some noise
    cfo: np.ndarray
    pooled: np.ndarray  #: (frames,)
    ranks: np.ndarray | None = None  #: (frames, users)
    #: What was measured of a like fit, and the frames in which that differs.
    _earlier: tuple[dict[str, Any], np.ndarray] | None = field(default=None, repr=False)

    @classmethod
    def at_zero(
        cls,
        assignment: Assignment,
        bodies: np.ndarray,
        live: np.ndarray,
        ranks: np.ndarray | None = None,
    ) -> "Fit":
        """With no offsets, and one signature a carrier."""
        cfo, pooled = np.zeros((len(bodies), assignment.users)), np.zeros(len(bodies), bool)
        return cls(assignment, bodies, live, cfo, pooled, ranks)

    @property
    def symbols(self) -> int:
        return self.bodies.shape[2]

    @cached
    def antennas(self) -> np.ndarray:
        """(frames,): how many are live."""
        return self.live.sum(axis=1)

    @cached
    def resumed(self) -> np.ndarray:
        """(frames,): set this where the offsets are a steady link's, one step short of the best."""
        return np.zeros(len(self.cfo), bool)

    @cached
    def present(self) -> np.ndarray:
        """(frames, users): those that are not left out."""
        return np.isfinite(self.cfo)

    @cached
    def loaded(self) -> np.ndarray:
        """(frames, slots): true where a carrier holds signal."""
        return self.present.take(self.assignment.owners, axis=1) & self.assignment.used

    @property
    def snapshots(self) -> np.ndarray:
        """(users,): how many there are in each user's covariance."""
        return self.assignment.sizes * self.symbols

    def _call(self, kernel: Any, cfo: np.ndarray, frames: np.ndarray) -> Any:
        return kernel(self.bodies, self.antennas, self.ranks, self.pooled, cfo, frames)

    def _measure(self, name: str, kernel: Any, cfo: np.ndarray) -> Sequence[np.ndarray]:
        """What `kernel` gives, reusing the earlier fit's property `name` where that holds."""
        if self._earlier is None or name not in self._earlier[0]:
            return self._call(kernel, cfo, np.arange(len(cfo)))
        arrays, frames = [values.copy() for values in self._earlier[0][name]], self._earlier[1]
        for values, new in zip(arrays, self._call(kernel, cfo[frames], frames), strict=True):
            values[frames] = new
        return arrays

    @cached
    def survey(self) -> Survey:
        return Survey(*self._measure("survey", self.assignment.kernel.survey, self.cfo))

    @cached
    def _shifted(self) -> Sequence[np.ndarray]:
        """The noise half a spacing away."""
        return self._measure("_shifted", self.assignment.kernel.noise, self.cfo - 0.5)

    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """The survey's steps and variances, without a survey where they round the same."""
        if "survey" in vars(self) or self._earlier or self.pooled.any():
            return self.survey.steps, self.survey.variances
        return self.steps_at(self.cfo, np.arange(len(self.cfo)))

    def steps_at(self, cfo: np.ndarray, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for some `frames` at other offsets."""
        return self._call(self.assignment.kernel.steps, cfo, frames)

    @property
    def energies(self) -> np.ndarray:
        """(frames, slots): each carrier's energy along its signature."""
        return self.survey.spectra[:, 0]

    @cached
    def _residual(self) -> np.ndarray:
        """The noise power, and its complex degrees of freedom: (2, frames)."""
        residuals = self.survey.residuals
        return np.where(self.pooled, residuals[:, 1].T, residuals[:, 0].T)

    @property
    def noise(self) -> np.ndarray:
        """(frames,): the power on one antenna of what the model does not explain."""
        return self._residual[0]

    def leakage(self, pooled: np.ndarray) -> np.ndarray:
        """(frames,): the power beyond white noise of what is left, if these frames are `pooled`."""
        if self.symbols < 2 or pooled.all():
            return self._leakage_by_user
        if not pooled.any():
            return self._leakage_by_carrier
        return np.where(pooled, self._leakage_by_user, self._leakage_by_carrier)

    @cached
    def _leakage_by_carrier(self) -> np.ndarray:
        """The worst few carriers are left out, so that a spur does not condemn a frame."""
        rows, columns, active = self.symbols - 1, self.antennas - 1, self.loaded
        weights, spectra = active / self.survey.noise_gains, self.survey.spectra
        spared = active.shape[1] // 16
        moments = np.sort([spectra[:, 1] * weights, spectra[:, 2] * weights**2], axis=-1)
        first, second = moments[..., : active.shape[1] - spared].sum(axis=-1)
        dimensions = np.maximum((active.sum(axis=1) - spared) * rows * columns, 1)
        return _coloured_part(first / dimensions, second / (dimensions * (rows + columns)))

    @cached
    def _leakage_by_user(self) -> np.ndarray:
        assert self.ranks is not None
        values, antennas = self.survey.eigenvalues[..., ::-1], self.antennas[:, None]
        ranks = np.minimum(self.ranks, antennas)
        rest = values * (
            (np.arange(values.shape[-1]) >= ranks[..., None]) & self.present[..., None]
        )
        spare = (antennas - ranks) * self.present
        second = (np.square(rest).sum(axis=-1) / (1 + spare / self.snapshots)).sum(axis=1)
        return _coloured_part(rest.sum(axis=(1, 2)) / spare.sum(axis=1), second / spare.sum(axis=1))

    @property
    def ranks_too_low(self) -> np.ndarray:
        """(frames,): true where much of the signal lies outside the users' subspaces."""
        if self.symbols < 2:
            return np.zeros(len(self.bodies), bool)
        return self.pooled & (self.noise > np.maximum(1.8 * self.survey.residuals[:, 0, 0], 0.2))

    def under_better_model(self) -> "Fit":
        """Each frame held to one signature a carrier, unless `ranks` explain it clearly better."""
        by_carrier, by_user = self.survey.residuals[..., 0].T
        return self.held_to(by_carrier > _CLEARLY * by_user)

    @property
    def snr(self) -> np.ndarray:
        """(frames, users): on one antenna, in the user's own carriers."""
        noise, gains = self.noise[:, None], self.survey.noise_gains
        power = self.survey.powers / (self.symbols * self.antennas[:, None])
        weights = self.assignment.used / gains
        signal = self.assignment.user_sums((power - noise * gains) * weights)
        return np.maximum(signal / self.assignment.user_sums(weights) / noise, 1e-3)

    @cached
    def active(self) -> np.ndarray:
        """(frames, users): true where most of the user's carriers stand out of the noise."""
        assignment, levels = self.assignment, self.energies / self.survey.noise_gains
        median = np.empty(self.cfo.shape, np.float32)
        for k, slots in enumerate(assignment.slots):
            median[:, k] = np.sort(levels.take(slots, axis=1))[:, len(slots) // 2]
        mean = assignment.user_sums(levels * assignment.used) / assignment.sizes
        floor = 1.1 * noise_edge(self.symbols, self.antennas) * self.noise
        floor = np.maximum(floor, _SILENT_SHARE * median.max(axis=1))
        return (median > floor[:, None]) & (median > _TONE_SHARE * mean) & self.present

    @property
    def identified(self) -> np.ndarray:
        """(frames,): true where the offsets matter, as the fit is far worse half a spacing away.

        That is not so for noise or another waveform, nor for users the array cannot tell apart.
        """
        return self._shifted[0] / self.noise > _LEAST_CONTRAST + 6 / np.sqrt(self._residual[1])

    def without_silent_users(self) -> "Fit":
        return self.at(np.where(self.active, self.cfo, np.nan))

    def at(self, cfo: np.ndarray) -> "Fit":
        """The same model at other offsets."""
        moved = (cfo != self.cfo) & (self.present | np.isfinite(cfo))
        return self._changed(moved.any(axis=1), cfo=cfo)

    def held_to(self, pooled: np.ndarray) -> "Fit":
        """The same carriers under the other model in some frames."""
        pooled = pooled | (self.symbols < 2)
        return self._changed(pooled != self.pooled, pooled=pooled)

    def with_ranks(self, ranks: np.ndarray) -> "Fit":
        return self._changed((ranks != self.ranks).any(axis=1), ranks=ranks)

    def part(self, frames: np.ndarray, cfo: np.ndarray) -> "Fit":
        """The same model of some `frames` at other offsets."""
        ranks = None if self.ranks is None else self.ranks[frames]
        bodies, live = self.bodies[frames], self.live[frames]
        return Fit(self.assignment, bodies, live, cfo, self.pooled[frames], ranks)

    def _changed(self, frames: np.ndarray, **changes: Any) -> "Fit":
        """With `changes` in some `frames`. The others need no new survey."""
        if not frames.any():
            return self
        known = {name: vars(self)[name] for name in ("survey", "_shifted") if name in vars(self)}
        earlier = None if frames.all() else (known, np.flatnonzero(frames))
        return replace(self, _earlier=earlier, **changes)


def _coloured_part(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Leakage fills few dimensions, so it lifts the eigenvalues' `second` moment above the square
    of the `first`. Both are scaled to agree for a Wishart matrix."""
    coloured = first * np.maximum(1 - first**2 / second, 0)
    return np.where(np.isnan(coloured), 0, coloured)


def count_signals(
    values: np.ndarray, noise: np.ndarray, snapshots: np.ndarray, share: float
) -> np.ndarray:
    """How many (frames, users) of the ascending eigenvalues stand above `noise` and above `share`
    of the largest."""
    edge = 1.3 * noise[:, None] * noise_edge(snapshots, values.shape[-1]) / snapshots
    floor = np.maximum(edge, noise[:, None] + share * values[..., -1])
    return np.maximum((values > floor[..., None]).sum(axis=-1), 1)
