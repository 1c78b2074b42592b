"""How well separated carriers fit the channel's spatial structure, and what that reveals.

At the right offsets nothing of one carrier leaks into another. Each carrier of a static channel
then has a single signature on the array, and on any channel a user's carriers stay within the
subspace of its paths. What lies outside is noise.
"""

from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np

from ...eigen import eigh, eigvalsh
from ..algebra import adjoint, energy, phasors_of_cycles
from .separation import Separator

# Single precision cannot tell less noise than this from none, in frames of unit power.
_LEAST_NOISE = 1e-6
# A user is silent below this share of the strongest; and a tone if its median carrier has less
# than the other share of its mean one.
_SILENT_SHARE = 2e-4
_TONE_SHARE = 0.02
_LEAST_CONTRAST = 1.15
_CLEARLY = 1.1
_ALL = slice(None)
_Lazy = Callable[[], np.ndarray]


def noise_edge(rows: np.ndarray | int, columns: np.ndarray | int) -> np.ndarray:
    """The largest squared singular value of a matrix of unit noise (Marchenko and Pastur)."""
    return (np.sqrt(rows) + np.sqrt(columns)) ** 2


def live_antennas(bodies: np.ndarray) -> np.ndarray:
    """(frames, antennas): false where an antenna gives not even noise."""
    parts = bodies.reshape(len(bodies), -1, bodies.shape[-1]).view(np.float32)
    power = np.einsum("fnm,fnm->fm", parts, parts).reshape(len(bodies), -1, 2).sum(axis=2)
    return power > 1e-6 * power.max(axis=1, keepdims=True)


class Fit:
    """`bodies` separated by `separator`. `live` is (frames, antennas).

    Frames are held to one signature a carrier, except those that are `pooled` (frames,): they are
    held to a subspace of `ranks` (frames, users) for each user.
    """

    def __init__(
        self,
        separator: Separator,
        bodies: np.ndarray,
        live: np.ndarray,
        ranks: np.ndarray | None = None,
        pooled: np.ndarray | None = None,
    ) -> None:
        self.separator, self.assignment = separator, separator.assignment
        self.bodies, self.live, self.ranks = bodies, live, ranks
        self.pooled = np.zeros(len(bodies), bool) if pooled is None else pooled
        self.carriers, self.leftover = separator.separate(bodies)
        self.symbols, self.antennas = bodies.shape[2], live.sum(axis=1)

    @cached_property
    def _dominant(self) -> tuple[np.ndarray, np.ndarray]:
        if self.symbols >= self.carriers.shape[-1]:
            values, vectors = eigh(self.carriers.swapaxes(-1, -2) @ self.carriers.conj())
            return values, np.ascontiguousarray(vectors[..., -1])
        values, vectors = eigh(self.carriers @ adjoint(self.carriers))
        signatures = (adjoint(vectors[..., -1:]) @ self.carriers)[..., 0, :]
        return values, signatures / np.sqrt(np.maximum(values[..., -1:], 1e-30))

    @property
    def energies(self) -> np.ndarray:
        """(frames, slots): each carrier's energy along its signature."""
        return self._dominant[0][..., -1]

    @property
    def signatures(self) -> np.ndarray:
        """(frames, slots, antennas): each carrier's strongest direction, of unit norm."""
        return self._dominant[1]

    @cached_property
    def covariances(self) -> np.ndarray:
        """(frames, users, antennas, antennas), with carriers weighted to equal noise."""
        weights = self.separator.active / np.sqrt(self.separator.noise_gains)
        weighted = self.carriers * weights[..., None, None]
        shape = (len(weighted), -1, weighted.shape[-1])
        samples = (weighted.take(slots, axis=1).reshape(shape) for slots in self.assignment.slots)
        sums = np.stack([own.swapaxes(1, 2) @ own.conj() for own in samples], axis=1)
        return sums * (1 / self.snapshots).astype(np.float32)[:, None, None]

    @property
    def snapshots(self) -> np.ndarray:
        """(users,): how many there are in each of `covariances`."""
        return self.assignment.sizes * self.symbols

    @cached_property
    def _energy(self) -> np.ndarray:
        total = (energy(self.carriers, 2) / self.separator.noise_gains).sum(axis=1, dtype=float)
        return total if self.leftover is None else total + energy(self.leftover, 1)

    def _unexplained(self, fitted: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
        """The noise power, and its complex degrees of freedom: (2, frames)."""
        freedom = np.maximum(self.assignment.fft_len * self.symbols * self.antennas - unknowns, 1)
        return np.array([np.maximum((self._energy - fitted) / freedom, _LEAST_NOISE), freedom])

    @cached_property
    def _by_carrier(self) -> np.ndarray:
        active = self.separator.active
        fitted = (self.energies * active / self.separator.noise_gains).sum(axis=1, dtype=float)
        return self._unexplained(fitted, active.sum(axis=1) * (self.symbols + self.antennas - 1))

    @cached_property
    def _user_eigenvalues(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of `covariances`, descending, and which are within the user's rank."""
        assert self.ranks is not None
        ranks = np.minimum(self.ranks, self.antennas[:, None]) * self.separator.heard
        values = eigvalsh(self.covariances)[..., ::-1]
        return values, np.arange(values.shape[-1]) < ranks[..., None]

    @cached_property
    def _by_user(self) -> np.ndarray:
        values, inside = self._user_eigenvalues
        ranks = inside.sum(axis=-1)
        fitted = ((values * inside).sum(axis=-1) * self.snapshots).sum(axis=1)
        unknowns = ranks * (self.snapshots + self.antennas[:, None] - ranks)
        return self._unexplained(fitted, unknowns.sum(axis=1))

    def _by_model(self, by_carrier: _Lazy, by_user: _Lazy) -> np.ndarray:
        """Each frame's figure under its own model, without computing one that no frame needs."""
        if self.pooled.all():
            return by_user()
        return np.where(self.pooled, by_user(), by_carrier()) if self.pooled.any() else by_carrier()

    @property
    def _residual(self) -> np.ndarray:
        return self._by_model(lambda: self._by_carrier, lambda: self._by_user)

    @property
    def leakage(self) -> np.ndarray:
        """(frames,): the power of what the model leaves, beyond white noise."""
        return self._by_model(lambda: self._leakage_by_carrier, lambda: self._leakage_by_user)

    @cached_property
    def _leakage_by_carrier(self) -> np.ndarray:
        """The worst few carriers are left out, so that a spur does not condemn a frame."""
        rows, columns, active = self.symbols - 1, self.antennas - 1, self.separator.active
        rest = self._dominant[0][..., :-1] * (active / self.separator.noise_gains)[..., None]
        spared = active.shape[1] // 16
        moments = np.sort([rest.sum(axis=2), np.square(rest).sum(axis=2)], axis=-1)
        first, second = moments[..., : active.shape[1] - spared].sum(axis=-1)
        dimensions = np.maximum((active.sum(axis=1) - spared) * rows * columns, 1)
        return _coloured_part(first / dimensions, second / (dimensions * (rows + columns)))

    @cached_property
    def _leakage_by_user(self) -> np.ndarray:
        values, inside = self._user_eigenvalues
        rest = values * ~inside * self.separator.heard[..., None]
        spare = (self.antennas[:, None] - inside.sum(axis=-1)) * self.separator.heard
        second = (np.square(rest).sum(axis=-1) / (1 + spare / self.snapshots)).sum(axis=1)
        return _coloured_part(rest.sum(axis=(1, 2)) / spare.sum(axis=1), second / spare.sum(axis=1))

    @property
    def ranks_too_low(self) -> np.ndarray:
        """(frames,): true where much of the signal lies outside the users' subspaces."""
        if self.symbols < 2:
            return np.zeros(len(self.bodies), bool)
        return self.pooled & (self.noise > np.maximum(1.8 * self._by_carrier[0], 0.2))

    def under_better_model(self) -> "Fit":
        """Each frame held to one signature a carrier, unless `ranks` explain it clearly better."""
        return self.held_to(self._by_carrier[0] > _CLEARLY * self._by_user[0])

    @property
    def noise(self) -> np.ndarray:
        """(frames,): the power on one antenna of what the model does not explain."""
        return self._residual[0]

    @property
    def snr(self) -> np.ndarray:
        """(frames, users): on one antenna, in the user's own carriers."""
        noise, gains = self.noise[:, None], self.separator.noise_gains
        power = energy(self.carriers, 2) / (self.symbols * self.antennas[:, None])
        weights = self.assignment.used / gains
        signal = self.assignment.user_sums((power - noise * gains) * weights)
        return np.maximum(signal / self.assignment.user_sums(weights) / noise, 1e-3)

    def heard(self) -> np.ndarray:
        """(frames, users): true where most of the user's carriers stand out of the noise."""
        levels = self.energies / self.separator.noise_gains
        own = [np.sort(levels.take(slots, axis=1), axis=1) for slots in self.assignment.slots]
        median = np.stack([level[:, level.shape[1] // 2] for level in own], axis=1)
        mean = np.stack([level.mean(axis=1) for level in own], axis=1)
        floor = 1.1 * noise_edge(self.symbols, self.antennas) * self.noise
        floor = np.maximum(floor, _SILENT_SHARE * median.max(axis=1))
        return (median > floor[:, None]) & (median > _TONE_SHARE * mean) & self.separator.heard

    def without_silent_users(self) -> "Fit":
        heard, cfo = self.heard(), self.separator.cfo
        if (heard == self.separator.heard).all():
            return self
        return self.at(np.where(heard, cfo, np.nan))

    def at(self, cfo: np.ndarray, frames: np.ndarray | slice = _ALL) -> "Fit":
        """The same model of some `frames` at other offsets."""
        ranks = None if self.ranks is None else self.ranks[frames]
        separator = Separator(self.assignment, cfo)
        return Fit(separator, self.bodies[frames], self.live[frames], ranks, self.pooled[frames])

    def held_to(self, pooled: np.ndarray) -> "Fit":
        """The same carriers under the other model in some frames, sharing what is computed."""
        other = copy(self)
        other.pooled = pooled | (self.symbols < 2)
        return other

    def identified(self) -> np.ndarray:
        """(frames,): true where the offsets matter, as the fit is far worse half a spacing away.

        That is not so for noise or another waveform, nor for users the array cannot tell apart.
        """
        size = self.assignment.fft_len
        ramp = phasors_of_cycles(np.arange(size) / (2 * size))[:, None, None]
        shifted = Fit(self.separator, self.bodies * ramp, self.live, self.ranks, self.pooled)
        return shifted.noise / self.noise > _LEAST_CONTRAST + 6 / np.sqrt(self._residual[1])


def _coloured_part(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Leakage fills few dimensions, so it lifts the eigenvalues' `second` moment above the square
    of the `first`. Both are scaled to agree for a Wishart matrix."""
    return np.nan_to_num(first * np.maximum(1 - first**2 / second, 0))


def count_signals(
    covariances: np.ndarray, noise: np.ndarray, snapshots: np.ndarray, share: float
) -> np.ndarray:
    """How many eigenvalues (frames, users) stand above `noise` and above `share` of the largest."""
    values = eigvalsh(covariances)
    edge = 1.3 * noise[:, None] * noise_edge(snapshots, values.shape[-1]) / snapshots
    floor = np.maximum(edge, noise[:, None] + share * values[..., -1])
    return np.maximum((values > floor[..., None]).sum(axis=-1), 1)
