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
from ..ofdma.refinement import descend, refine
from ..ofdma.separation import Separator
from ..ofdma.verification import verify
from .directions import WEAKEST_CLUSTER, find_directions
from .subspace import Subspaces, search_by_carrier, search_offsets
from .window import choose_window, most_clusters

_LARGEST_COVARIANCE = 4096
_MOST_UNKNOWN_CLUSTERS = 4
_MOST_BEAMS = 16
_LARGEST_AUTO_SEARCH = 400  # window times beams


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
        self._searches = self.method != "auto" or self.window * self._beams <= _LARGEST_AUTO_SEARCH
        possible = min(self.antennas // 2, _MOST_UNKNOWN_CLUSTERS)
        self._width = possible if clusters is None else int(given.max())
        frames = max((1 << 19) // (self.window * self._beams) ** 2, 1)
        self._batch_samples = min(1 << 18, frames * self.format.frame_len * self.antennas)

    def _receive(self, frames: np.ndarray, bodies: np.ndarray, live: np.ndarray) -> CfoDoaResult:
        fit, single = (self._search if self._searches else self._descend)(bodies, live)
        if self.method == "auto":
            fit = refine(fit)
        fit, trusted = verify(fit, single, self._largest_error)
        doa, counts = find_directions(self.array, fit, self._clusters, self._width)
        result = CfoDoaResult(**self._deliver(frames, fit, single), doa=doa, clusters=counts)
        result.valid &= trusted
        silent = np.isnan(result.cfo)
        doa[silent], counts[silent] = np.nan, 0
        return result

    def _search(self, bodies: np.ndarray, live: np.ndarray) -> tuple[Fit, np.ndarray]:
        """The paper's estimate, and whether each frame has one signature a carrier."""
        assignment = self._assignment
        subspaces = Subspaces(assignment, self._strongest_beams(bodies), self.window)
        clusters = np.tile(self._most, (len(bodies), 1))
        if self._clusters is None or self.method == "auto":
            polynomial = subspaces.soft_polynomial(int(assignment.sizes @ self._most))
            rough = Separator(assignment, search_by_carrier(assignment, polynomial).cfo)
            clusters = self._count_clusters(Fit(rough, bodies, live, clusters))
        cfo, single = search_offsets(assignment, subspaces, clusters, self._most)
        separator = Separator(assignment, np.where(clusters > 0, cfo, np.nan))
        return Fit(separator, bodies, live, clusters, ~single).without_silent_users(), single

    def _descend(self, bodies: np.ndarray, live: np.ndarray) -> tuple[Fit, np.ndarray]:
        """The same by descent from zero offsets, which spares the eigenproblem of a long window."""
        most = np.tile(self._most, (len(bodies), 1))
        start = Fit(Separator(self._assignment, np.zeros(most.shape)), bodies, live, most)
        # First one signature a carrier, even if the channel changes: spare ranks would hide leaks.
        rough = descend(refine(start).under_better_model())
        clusters = self._count_clusters(rough)
        fit = Fit(rough.separator, bodies, live, clusters).under_better_model()
        return fit.without_silent_users(), ~fit.pooled | (clusters <= 1).all(axis=1)

    def _strongest_beams(self, bodies: np.ndarray) -> np.ndarray:
        """The offsets need no geometry, so any basis of the antennas will do."""
        if self._beams == self.antennas:
            return bodies
        snapshots = bodies.reshape(len(bodies), -1, self.antennas)
        beams = eigh(snapshots.swapaxes(1, 2) @ snapshots.conj())[1][..., -self._beams :]
        return (snapshots @ beams.conj()).reshape(*bodies.shape[:-1], self._beams)

    def _count_clusters(self, rough: Fit) -> np.ndarray:
        """Each user's spatial rank, zero if it is silent, after separating by `rough` offsets."""
        fit, counts = rough.under_better_model(), self._most
        if self._clusters is None:
            found = count_signals(fit.covariances, fit.noise, fit.snapshots, WEAKEST_CLUSTER)
            counts = np.minimum(found, np.maximum(counts, 2))
        return counts * fit.heard()

    def _empty(self) -> CfoDoaResult:
        users = self._assignment.users
        doa, clusters = np.zeros((0, users, self._width)), np.zeros((0, users), int)
        return CfoDoaResult(**self._no_frames(), doa=doa, clusters=clusters)
