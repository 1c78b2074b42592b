"""The receiver for interleaved OFDMA."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...blas import single_threaded_blas
from ...eigen import eigvalsh
from ...errors import InputError
from ...papers import interleaved as paper
from ...waveform.format import FormatLike
from ..given import Estimator
from ..ofdma.fit import Fit, count_signals
from ..ofdma.receiver import BlindReceiver, BlindResult, Counts, Cut, check_counts
from ..ofdma.refinement import refine
from ..ofdma.verification import verify
from .signatures import fit_signatures

_LARGEST_COVARIANCE = 4096
# Paths weaker than this share of a user's strongest are not counted.
_WEAKEST_PATH = 1e-4
_DISAGREEMENT = 0.1


@dataclass(kw_only=True, eq=False)
class InterleavedResult(BlindResult):
    #: (frames, users): the paths that the array can tell apart, so at most its antennas
    paths: np.ndarray


class InterleavedReceiver(BlindReceiver[InterleavedResult]):
    """Finds each user's offset without training, separates the users and combines the antennas.

    `paths` is one number or one for each user; None estimates them. `gsse` and `gmle` are the
    paper's estimators. `auto` needs no path counts, and also uses the turn between symbols.
    """

    METHODS = ("auto", "gsse", "gmle")

    @single_threaded_blas()
    def __init__(
        self,
        fmt: FormatLike,
        antennas: int,
        paths: Counts | None = None,
        method: str | Estimator = "auto",
        *,
        track: bool = False,
        threads: int = 1,
    ) -> None:
        super().__init__(fmt, antennas, method, track, threads)
        self._check_assignment()
        self._ranks = None
        if paths is not None:
            counts = check_counts("paths", paths, self._assignment.users, self.format.fft_len)
            self._ranks = np.minimum(counts, self.antennas)
            self._check_paths(counts, self._ranks)
        elif self._symbols < 2:
            raise InputError(
                "path counts cannot be estimated from one symbol; give paths, or raise data_symbols"
            )
        self._limit_batches(self._assignment.period * self.antennas, 1 << 21)

    @property
    def _fully_loaded(self) -> bool:
        return self._assignment.users == self._assignment.period

    def _check_assignment(self) -> None:
        assignment = self._assignment
        if not assignment.interleaved:
            raise InputError(
                "the carriers are not interleaved: each user needs its own bins q, q+Q, q+2Q, ... "
                f"for one Q > 1 that divides {assignment.fft_len}; change data_carriers, or use "
                "the cfo-doa receiver, which takes any assignment"
            )
        if assignment.period * self.antennas > _LARGEST_COVARIANCE:
            raise InputError(
                f"{assignment.period} subchannels times {self.antennas} antennas exceeds "
                f"{_LARGEST_COVARIANCE}; use fewer antennas"
            )
        if self._fully_loaded and self.antennas < 2:
            raise InputError(
                "a fully loaded system needs two users with fewer paths than antennas, which one "
                "antenna rules out; add antennas, or leave a subchannel empty"
            )
        if self._symbols < 1:
            raise InputError("the format has no symbol to estimate from; raise data_symbols")

    def _check_paths(self, counts: np.ndarray, ranks: np.ndarray) -> None:
        assignment = self._assignment
        if self._fully_loaded and (counts < self.antennas).sum() < 2:
            raise InputError(
                f"a fully loaded system needs at least two users with fewer paths than its "
                f"{self.antennas} antennas, but paths are {counts.tolist()}; add antennas, leave "
                "a subchannel empty, or use method auto without paths"
            )
        if (ranks > assignment.sizes).any():
            user = int((ranks - assignment.sizes).argmax())
            raise InputError(
                f"user {user} has {counts[user]} paths but only {assignment.sizes[user]} carriers; "
                "paths must not outnumber carriers, so lower paths or use fewer subchannels"
            )
        if (snapshots := assignment.per_subchannel * self._symbols) <= ranks.sum():
            raise InputError(
                f"{self._symbols} symbol(s) give {snapshots} snapshots, "
                f"which must outnumber the {ranks.sum()} signal dimensions; raise data_symbols to "
                f"at least {ranks.sum() // assignment.per_subchannel + 1}"
            )

    def _receive(self, cut: Cut) -> InterleavedResult:
        assignment, bodies, live = self._assignment, cut.bodies, cut.live
        everywhere = np.ones(len(bodies), bool)
        auto = not self._is_paper and self._symbols > 1
        if cut.cfo is not None and auto:
            fit = refine(Fit.at_zero(assignment, bodies, live).at(cut.cfo)).without_silent_users()
        elif auto:
            fit = self._acquire(cut, partial(fit_signatures, assignment))
        elif self._ranks is None:
            fit = fit_signatures(assignment, bodies, live)
        if self._ranks is None:
            values = eigvalsh(fit.survey.covariances)
            ranks = count_signals(values, fit.noise, fit.snapshots, _WEAKEST_PATH) * fit.present
        else:
            ranks = np.tile(self._ranks, (len(bodies), 1))
        identifiable = everywhere
        if not auto:
            covariance = paper.stacked_covariance(bodies, assignment.period)
            offsets = paper.gsse_offsets if self.method == "gsse" else paper.gmle_offsets
            cfo = offsets(assignment, covariance, ranks) if cut.cfo is None else cut.cfo
            if self._ranks is None:
                identifiable = self._identifiable(fit, ranks, cfo)
            cfo = np.where(ranks > 0, cfo, np.nan)
            fit = Fit(assignment, bodies, live, cfo, everywhere, ranks).without_silent_users()
        fit, trusted = verify(fit, everywhere, self._largest_error)
        fields = self._deliver(cut, fit, everywhere, identifiable & trusted)
        result = InterleavedResult(**fields, paths=ranks)
        result.paths *= np.isfinite(result.cfo)
        return result

    def _identifiable(self, counted: Fit, ranks: np.ndarray, cfo: np.ndarray) -> np.ndarray:
        """Whether the paper's condition holds for the estimated `ranks`.

        Faint paths go uncounted, so it may only seem to. Then the offsets disagree with the fit's.
        """
        crowded = (ranks > 0).sum(axis=1) == self._assignment.period
        holds = ~crowded | ((ranks < counted.antennas[:, None]).sum(axis=1) >= 2)
        return holds & ~(np.abs(cfo - counted.cfo) > _DISAGREEMENT).any(axis=1)

    def _empty(self) -> InterleavedResult:
        paths = np.zeros((0, self._assignment.users), int)
        return InterleavedResult(**self._no_frames(), paths=paths)
