"""The receiver for OFDMA with any carrier assignment."""

from dataclasses import dataclass

import numpy as np

from ...eigen import eigh
from ...errors import InputError
from ...geometry import LinearArray
from ...limits import MAX_ANTENNAS
from ...waveform.format import FormatLike
from ..ofdma.fit import Fit, count_signals
from ..ofdma.receiver import BlindReceiver, BlindResult, Counts, check_counts
from ..ofdma.refinement import refine
from ..ofdma.separation import Separator
from ..ofdma.verification import verify
from .directions import WEAKEST_CLUSTER, find_directions
from .subspace import Subspaces, search_by_carrier, search_pooled
from .window import choose_window, most_clusters

_LARGEST_COVARIANCE = 4096
_MOST_UNKNOWN_CLUSTERS = 4
_MOST_BEAMS = 16
# The paper's search is accepted at once below this cost. Otherwise the channel counts as static if
# the search by carrier reaches this share of it.
_CLEAR_COST = 0.01
_STATIC_COST_RATIO = 0.5


@dataclass(kw_only=True, eq=False)
class CfoDoaResult(BlindResult):
    #: (frames, users): how many clusters each user has. `doa` is NaN beyond them.
    clusters: np.ndarray


class CfoDoaReceiver(BlindReceiver[CfoDoaResult]):
    """Finds each user's offset and directions without training, and separates the users.

    `clusters` is one number or one for each user; None estimates them. `window` is the paper's L,
    in samples. `rank-reduction` is the paper's estimator, with one rank a carrier where the channel
    proves static. `auto` also uses the turn between symbols, and fewer beams on a large array.
    """

    METHODS = ("auto", "rank-reduction")

    def __init__(
        self,
        fmt: FormatLike,
        array: LinearArray,
        clusters: Counts | None = None,
        method: str = "auto",
        *,
        window: int | None = None,
        track: bool = False,
        threads: int = 1,
    ) -> None:
        if not isinstance(array, LinearArray):
            raise InputError(f"array must be a LinearArray, not {type(array).__name__}")
        super().__init__(fmt, array.antennas, method, track, threads)
        self.array = array
        fft_len, users, sizes = self.format.fft_len, self._assignment.users, self._assignment.sizes
        if self._symbols < 1:
            raise InputError("the format has no symbol to estimate from; raise data_symbols")
        given = (
            None if clusters is None else check_counts("clusters", clusters, users, MAX_ANTENNAS)
        )
        self._clusters = given
        self._beams = self.antennas
        if self.method == "auto":
            affordable = min(_MOST_BEAMS, _LARGEST_COVARIANCE // fft_len)
            needed = 2 if given is None else 2 * int(given.max())
            self._beams = min(self.antennas, max(affordable, needed))
        if fft_len * self._beams > _LARGEST_COVARIANCE:
            raise InputError(
                f"{fft_len} carriers times {self._beams} antennas exceeds {_LARGEST_COVARIANCE}; "
                "use fewer of either, method auto, or the interleaved receiver"
            )
        setup = (fft_len, self._symbols, sizes, self._beams)
        if given is None:
            given = np.full(users, most_clusters(*setup, window, _MOST_UNKNOWN_CLUSTERS))
        #: The counts that the window allows for.
        self._most = given
        self.window = choose_window(*setup, given, window)
        possible = min(self.antennas // 2, _MOST_UNKNOWN_CLUSTERS)
        self._width = possible if clusters is None else int(given.max())
        frames = max((1 << 18) // (self.window * self._beams) ** 2, 1)
        self._batch_samples = min(1 << 18, frames * self.format.frame_len * self.antennas)

    def _receive(self, frames: np.ndarray, bodies: np.ndarray, live: np.ndarray) -> CfoDoaResult:
        assignment = self._assignment
        subspaces = Subspaces(assignment, self._strongest_beams(bodies), self.window)
        clusters = np.tile(self._most, (len(frames), 1))
        if self._clusters is None or self.method == "auto":
            clusters = self._count_clusters(subspaces, bodies, live)
        cfo, single = self._search(subspaces, clusters)
        separator = Separator(assignment, np.where(clusters > 0, cfo, np.nan))
        fit = Fit(separator, bodies, live, clusters, ~single).without_silent_users()
        if self.method == "auto":
            fit = refine(fit)
        fit, trusted = verify(fit, single, self._largest_error)
        doa, counts = find_directions(self.array, fit, self._clusters, self._width)
        result = CfoDoaResult(**self._deliver(frames, fit, single), doa=doa, clusters=counts)
        result.valid &= trusted
        silent = np.isnan(result.cfo)
        doa[silent], counts[silent] = np.nan, 0
        return result

    def _strongest_beams(self, bodies: np.ndarray) -> np.ndarray:
        """The offsets need no geometry, so any basis of the antennas will do."""
        if self._beams == self.antennas:
            return bodies
        snapshots = bodies.reshape(len(bodies), -1, self.antennas)
        beams = eigh(snapshots.swapaxes(1, 2) @ snapshots.conj())[1][..., -self._beams :]
        return (snapshots @ beams.conj()).reshape(*bodies.shape[:-1], self._beams)

    def _count_clusters(
        self, subspaces: Subspaces, bodies: np.ndarray, live: np.ndarray
    ) -> np.ndarray:
        """Each user's spatial rank, zero if it is silent, after separating by rough offsets."""
        assignment, frames = self._assignment, len(bodies)
        polynomial = subspaces.soft_polynomial(int(assignment.sizes @ self._most))
        separator = Separator(assignment, search_by_carrier(assignment, polynomial).cfo)
        most = np.tile(self._most, (frames, 1))
        fit = Fit(separator, bodies, live, most, np.ones(frames, bool))
        fit.pool_where_better()
        if self._clusters is None:
            found = count_signals(fit.covariances, fit.noise, fit.snapshots, WEAKEST_CLUSTER)
            most = np.minimum(found, np.maximum(most, 2))
        return most * fit.heard()

    def _search(self, subspaces: Subspaces, clusters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The offsets, and whether each frame has one signature a carrier.

        On a static channel the paper's search finds no loss of rank, and the one by carrier does.
        """
        assignment, ranks, heard = self._assignment, np.minimum(clusters, self._most), clusters > 0
        polynomial = subspaces.noise_polynomial(ranks @ assignment.sizes)
        cfo, cost = search_pooled(assignment, polynomial, ranks)
        single = (clusters <= 1).all(axis=1)
        doubtful = single | ((cost > _CLEAR_COST) & heard).any(axis=1)
        if doubtful.any():
            heard, cost = heard[doubtful], cost[doubtful]
            polynomial = subspaces.noise_polynomial(heard @ assignment.sizes, doubtful)
            other = search_by_carrier(assignment, polynomial)
            ratio = (np.abs(other.cost) + 1e-5) / (np.abs(cost) + 1e-5)
            static = (np.log(ratio / _STATIC_COST_RATIO) * heard).sum(axis=1) < 0
            cfo[doubtful] = np.where(static[:, None], other.cfo, cfo[doubtful])
            single[doubtful] |= static
        return cfo, single

    def _empty(self) -> CfoDoaResult:
        users = self._assignment.users
        doa, clusters = np.zeros((0, users, self._width)), np.zeros((0, users), int)
        return CfoDoaResult(**self._no_frames(), doa=doa, clusters=clusters)
