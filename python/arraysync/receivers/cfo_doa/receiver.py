"""The receiver for OFDMA with any carrier assignment."""

from dataclasses import dataclass

import numpy as np

from ...backend import check
from ...blas import single_threaded_blas
from ...errors import InputError
from ...geometry import Array, as_array, may_alias, uniform_line
from ...limits import MAX_ANTENNAS
from ...papers import cfo_doa as paper
from ...waveform.format import FormatLike
from ..given import Estimator
from ..ofdma.fit import Fit, count_signals
from ..ofdma.receiver import BlindReceiver, BlindResult, Counts, Cut, check_counts
from ..ofdma.refinement import better_of, descend, refine
from ..ofdma.verification import verify
from .directions import WEAKEST_CLUSTER, ClusterFinder

_LARGEST_COVARIANCE = 4096
_ROUGH_STEP = 0.015
_LONGEST_FFT = 2048
_MOST_UNKNOWN_CLUSTERS = 4


@dataclass(kw_only=True, eq=False)
class CfoDoaResult(BlindResult):
    #: (frames, users): how many clusters each user has. `doa` is NaN beyond them.
    clusters: np.ndarray


class CfoDoaReceiver(BlindReceiver[CfoDoaResult]):
    """Finds each user's offset and directions without training, and separates the users.

    `clusters` is one number or one for each user; None estimates them. `window` is the paper's L,
    in samples. `rank-reduction` is the paper's estimator, with one rank a carrier where the channel
    proves static. `auto` fits the separated carriers instead, and also uses the turn between
    symbols.
    """

    METHODS = ("auto", "rank-reduction")
    # Larger batches outgrow a thread's heap, whose pages are then faulted in for each one.
    _threaded_batch_factor = 1

    @single_threaded_blas()
    def __init__(
        self,
        fmt: FormatLike,
        array: Array,
        clusters: Counts | None = None,
        method: str | Estimator = "auto",
        *,
        window: int | None = None,
        track: bool = False,
        threads: int = 1,
    ) -> None:
        array = (
            uniform_line(array, "rank-reduction") if method == "rank-reduction" else as_array(array)
        )
        super().__init__(fmt, array.antennas, method, track, threads)
        self.array = array
        fft_len, users, sizes = self.format.fft_len, self._assignment.users, self._assignment.sizes
        if self._symbols < 1:
            raise InputError("the format has no symbol to estimate from; raise data_symbols")
        given = (
            None if clusters is None else check_counts("clusters", clusters, users, MAX_ANTENNAS)
        )
        self._clusters = given
        if fft_len > _LONGEST_FFT:
            raise InputError(
                f"{fft_len} carriers exceed {_LONGEST_FFT}; use fewer, or the interleaved receiver"
            )
        if self._is_paper and fft_len * self.antennas > _LARGEST_COVARIANCE:
            raise InputError(
                f"{fft_len} carriers times {self.antennas} antennas exceeds {_LARGEST_COVARIANCE}; "
                "use fewer of either, method auto, or the interleaved receiver"
            )
        setup = (fft_len, self._symbols, sizes, self.antennas)
        if given is None:
            given = np.full(users, paper.most_clusters(*setup, window, _MOST_UNKNOWN_CLUSTERS))
        #: The counts that the window allows for.
        self._most = given
        self.window = paper.choose_window(*setup, given, window)
        possible = min(self.antennas // 2, _MOST_UNKNOWN_CLUSTERS)
        self._width = possible if clusters is None else int(given.max())
        self._find_clusters = ClusterFinder(array, self._clusters, self._width)
        self._limit_batches(self.antennas * (self.window if self._is_paper else 1), 1 << 19)

    def _receive(self, cut: Cut) -> CfoDoaResult:
        if not self._is_paper:
            fit = self._acquire(
                cut, lambda bodies, live: refine(self._count(bodies, live, cut.cfo))
            )
            single = ~fit.pooled | (np.asarray(fit.ranks) <= 1).all(axis=1)
        else:
            fit, single = self._search(cut.bodies, cut.live)
        fit, trusted = verify(fit, single, self._largest_error)
        found = self._find_clusters(fit.survey.covariances, fit.noise, fit.snapshots, fit.present)
        fields = self._deliver(cut, fit, single, trusted)
        silent = np.isnan(fields["cfo"])
        found.doa[silent] = found.doa_std[silent] = np.nan
        found.counts[silent] = 0
        ambiguous = found.ambiguous & ~silent & fields["valid"][:, None] & may_alias(self.array)
        check.direction_reasons(fields["reason"], found.reason, ambiguous)
        return CfoDoaResult(**fields, doa=found.doa, doa_std=found.doa_std, clusters=found.counts)

    def _search(self, bodies: np.ndarray, live: np.ndarray) -> tuple[Fit, np.ndarray]:
        """The paper's estimate, and whether each frame has one signature a carrier."""
        assignment, clusters = self._assignment, np.tile(self._most, (len(bodies), 1))
        if self._clusters is None:
            clusters = np.asarray(self._count(bodies, live).ranks)
        subspaces = paper.Subspaces(bodies, self.window)
        cfo, single = paper.search_offsets(assignment, subspaces, clusters, self._most)
        cfo = np.where(clusters > 0, cfo, np.nan)
        return Fit(assignment, bodies, live, cfo, ~single, clusters).without_silent_users(), single

    def _count(self, bodies: np.ndarray, live: np.ndarray, cfo: np.ndarray | None = None) -> Fit:
        """A fit by descent from `cfo` or zero, with each user's spatial rank: zero if silent."""
        ranks = np.tile(self._most, (len(bodies), 1))
        # First one signature a carrier, even if the channel changes: spare ranks would hide leaks.
        start = Fit.at_zero(self._assignment, bodies, live, ranks)
        start = start if cfo is None else start.at(cfo)
        fit = descend(refine(start, _ROUGH_STEP).under_better_model())
        # What a lone user leaks into the others' carriers can pass for them, at any offsets.
        if len(frames := np.flatnonzero(~fit.identified)):
            power = self._assignment.user_sums(start.energies[frames]) / self._assignment.sizes
            alone = np.where(power == power.max(axis=1, keepdims=True), 0, np.nan)
            fit = better_of(fit, refine(fit.part(frames, alone)), frames)
        if self._clusters is None:
            found = count_signals(fit.survey.eigenvalues, fit.noise, fit.snapshots, WEAKEST_CLUSTER)
            ranks = np.minimum(found, np.maximum(ranks, 2))
        return fit.with_ranks(ranks * fit.active).under_better_model().without_silent_users()

    def _empty(self) -> CfoDoaResult:
        users = self._assignment.users
        doa, clusters = np.zeros((0, users, self._width)), np.zeros((0, users), int)
        return CfoDoaResult(**self._no_frames(), doa=doa, doa_std=doa.copy(), clusters=clusters)
