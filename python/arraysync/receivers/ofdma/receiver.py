"""A blind OFDMA receiver, all but its estimator of the offsets."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.fft

from ... import _kernels
from ...algebra import energy, phasors_of_cycles
from ...backend import check
from ...backend.cells import Cells, can_train
from ...backend.demodulate import Windows
from ...backend.measure import Delivery
from ...backend.memory import LOUDER, OffsetMemory
from ...errors import InputError, check_integer
from ...waveform.format import FormatLike
from ..base import Receiver
from ..given import OUTLIER, Estimator
from ..normalise import Normalised
from ..result import Result, no_frames
from .assignment import Assignment
from .combining import Combined, combine
from .drift import Payload, is_steady, measure_drift, measure_payload
from .fit import Fit
from .symbols import SymbolFinder

#: The signatures are measured too, which adds a term of noise times noise to the variance.
_NOISE_SQUARED = 8
BEYOND_RANGE = "range: an offset lies beyond half a spacing, and so may be out by a whole one"
#: A steady link holds while its offsets move by fewer deviations.
_HOLDS = 4
NOBODY = "no user: no user's carriers stand out of the noise"
MISFIT = (
    "carriers misfit: no offsets keep the users' carriers apart, as with another format, an offset "
    "beyond half a spacing, interference or too few antennas"
)

#: One number for all users, or one for each.
Counts = int | Sequence[int]


@dataclass(kw_only=True, eq=False)
class BlindResult(Result):
    #: (frames, users, data_symbols, fft_len): each user's carriers, free of offsets and of the
    #: other users, with the antennas combined. Unit mean power; each keeps its channel's gain.
    carriers: np.ndarray
    #: (frames,): true where the channel held still through the frame
    static: np.ndarray

    def payload(self) -> np.ndarray:
        return self.carriers if self.symbols is None else self.symbols


class Cut(NamedTuple):
    """Frames without their prefixes."""

    bodies: np.ndarray  #: (frames, fft_len, symbols, antennas): where users keep to their carriers
    live: np.ndarray  #: (frames, antennas): false where an antenna gives not even noise
    frames: np.ndarray | None  #: whole, where the format can give symbols
    cfo: np.ndarray | None  #: (frames, users): from the user's own estimator


ResultT = TypeVar("ResultT", bound=BlindResult)


def check_counts(name: str, counts: Any, users: int, most: int) -> np.ndarray:
    """`counts` as one whole number for each user."""
    values = counts.tolist() if isinstance(counts, np.ndarray) else counts
    values = [values] if isinstance(values, Real) else values
    if not isinstance(values, list | tuple) or len(values) not in (1, users):
        raise InputError(f"{name} must be one number, or one for each of the {users} users")
    return np.resize([check_integer(name, value, 1, most) for value in values], users)


class BlindReceiver(Receiver[ResultT]):
    #: Leakage, as a share of a frame's power, beyond which the format or offsets must be wrong.
    _largest_leakage = 0.025
    #: The kernels take one frame at a time, so a batch need not stay in cache.
    _batch_samples = 1 << 19

    def __init__(
        self, fmt: FormatLike, antennas: int, method: str | Estimator, track: bool, threads: int
    ) -> None:
        super().__init__(fmt, antennas, method, track, threads)
        fmt = self.format
        self._assignment = Assignment(fmt)
        self._windows, cells = Windows(fmt), Cells(fmt, np.arange(fmt.training_symbols))
        advance, self._is_regular = self._windows.advance, cells.is_regular
        self._early = phasors_of_cycles(np.arange(fmt.fft_len) * advance / fmt.fft_len)
        self._find_symbols = None
        if fmt.training_symbols or (fmt.version > 1 and can_train(fmt, slice(None)).all()):
            self._find_symbols = SymbolFinder(self._windows, cells, self._assignment)
        in_place = self._find_symbols is not None and self._find_symbols.in_place
        #: The symbols in which every user keeps to its own carriers. The payload comes last.
        self._separable = np.arange(fmt.symbol_count) if in_place else fmt.payload_symbols
        self._symbols = len(self._separable)
        #: How far a paper's search may be off before the carriers overrule it.
        self._largest_error = OUTLIER if self._is_paper else None
        self._memory = OffsetMemory()

    def reset(self) -> None:
        super().reset()
        self._memory.reset()

    def _limit_batches(self, size: int, entries: int) -> None:
        """Keep a batch's covariances, one of `size` for each frame, within so many `entries`."""
        samples = max(entries // size**2, 1) * self.format.frame_len * self.antennas
        self._batch_samples = min(self._batch_samples, samples)

    @abstractmethod
    def _receive(self, cut: Cut) -> ResultT:
        """Estimate the offsets, and go on."""

    def _estimate_batch(self, batch: Normalised) -> ResultT:
        return self._receive(self._cut(batch.frames, batch.given.cfo))

    def _acquire(self, cut: Cut, afresh: Callable[[np.ndarray, np.ndarray], Fit]) -> Fit:
        """The fit at a steady link's offsets where they still hold, and else one `afresh`."""
        if self._steady.start is None:
            return afresh(cut.bodies, cut.live)
        *start, ranks = self._steady.start
        cfo, pooled, noise = (x.repeat(len(cut.bodies), axis=0) for x in start)
        ranks = None if ranks is None else ranks.repeat(len(cut.bodies), axis=0)
        fit = Fit(self._assignment, cut.bodies, cut.live, cfo, pooled, ranks)
        holds = (fit.survey.steps**2 < _HOLDS**2 * self._variance(fit)).all(axis=1)
        holds &= fit.active.all(axis=1) & (np.abs(np.log(fit.noise / noise)) < np.log(LOUDER))
        holds &= fit.leakage(pooled) < np.minimum(self._largest_leakage, fit.noise)
        if len(lost := np.flatnonzero(~holds)):
            other, cfo, pooled = afresh(cut.bodies[lost], cut.live[lost]), cfo.copy(), pooled.copy()
            cfo[lost], pooled[lost] = other.cfo, other.pooled
            if ranks is not None:
                ranks = ranks.copy()
                ranks[lost] = other.ranks
                fit = fit.with_ranks(ranks)
            fit = fit.held_to(pooled).at(cfo)
        fit.resumed[:] = holds
        return fit

    def _variance(self, fit: Fit) -> np.ndarray:
        return fit.survey.variances * (1 + _NOISE_SQUARED / (fit.snr * fit.antennas[:, None]))

    def _cut(self, frames: np.ndarray, cfo: np.ndarray | None = None) -> Cut:
        """The bodies take the memory of `frames`."""
        fmt, shape = self.format, (len(frames), self.format.fft_len, self._symbols, self.antennas)
        whole = frames.copy() if self._find_symbols else None
        start, stride = int(self._windows.starts[self._separable[0]]), fmt.symbol_len
        if not self._is_regular:
            frames = frames.take(self._windows.indices(self._separable).ravel(), axis=1)
            start, stride = 0, fmt.fft_len
        energies = _kernels.gather_bodies(frames, start, self._symbols, stride, fmt.fft_len)
        bodies = frames.reshape(-1)[: math.prod(shape)].reshape(shape)
        return Cut(bodies, energies > 1e-6 * energies.max(axis=1, keepdims=True), whole, cfo)

    def _deliver(
        self, cut: Cut, fit: Fit, single: np.ndarray, trusted: np.ndarray, exact: bool = False
    ) -> dict[str, Any]:
        """The fields of `BlindResult`. `single` is true for frames of one signature a carrier, and
        `trusted` for those whose offsets have passed the receiver's own checks."""
        fmt, assignment, active, snr = self.format, self._assignment, fit.active, fit.snr
        anyone = active.any(axis=1)
        valid = anyone & trusted & self._trustworthy(fit, single)
        reason = np.where(valid, "", np.where(anyone, MISFIT, NOBODY)).astype(object)
        cfo = np.where(fit.resumed[:, None], fit.cfo + fit.survey.steps, fit.cfo)
        cfo, variance = np.where(fit.present, cfo, 0), self._variance(fit)
        if self._is_paper:  # The survey's step is how far its estimate lies from the best fit.
            variance = variance + fit.survey.steps**2
        variance = variance * (not exact) + 1e-14
        steady = np.ones(len(valid), bool)
        if fmt.data_symbols:
            combined = combine(fit, single)
            payload = measure_payload(fmt, assignment, combined.values)
            if self._is_regular:
                steady = is_steady(fmt, payload, combined.noise)
            if self._is_regular and not self._is_paper and steady.any() and not exact:
                drift, drift_variance = measure_drift(
                    fmt, assignment, payload, cfo, 6 * variance**0.5
                )
                weight = steady[:, None] * variance / (variance + drift_variance)
                cfo, variance = cfo + weight * drift, (1 - weight) * variance
        if self.track and not exact:
            cfo, variance = self._memory(cfo, variance, active & valid[:, None])
            if self.method == "auto":
                last = cfo.copy(), fit.pooled, fit.noise, fit.ranks
                start = tuple(x if x is None else x[-1:] for x in last)
                self._steady.note(cfo, valid & active.all(axis=1), lambda: start)
        fields = self._no_frames(len(valid))
        if fmt.data_symbols:
            fields["carriers"], first = self._carriers(fit, combined, payload, cfo, variance)
            if self._find_symbols and cut.frames is not None:
                wanted = np.where(active & (valid | exact)[:, None], cfo, np.nan)
                found = self._find_symbols(cut.frames, wanted, variance, steady, first, reason)
                fields["symbols"], fields["noise_variance"] = found[:2]
                if self._is_paper:
                    variance = np.fmax(variance, (found.cfo - cfo) ** 2)
                else:
                    cfo, variance = found[2:]
        beyond = valid & (active & (np.abs(cfo) > 0.5 + 3 * np.sqrt(variance))).any(axis=1)
        check.add_reason(reason, beyond, BEYOND_RANGE)
        return fields | {
            "valid": valid,
            "reason": reason,
            "cfo": np.where(active, cfo, np.nan),
            "cfo_std": np.where(active, np.sqrt(variance), np.nan),
            "snr_db": np.where(active, 10 * np.log10(snr), np.nan),
            "static": single & steady,
        }

    def _trustworthy(self, fit: Fit, single: np.ndarray) -> np.ndarray:
        leakage = fit.leakage(~single)
        identified = fit.resumed if fit.resumed.all() else fit.resumed | fit.identified
        trusted = identified & (leakage < self._largest_leakage) & ~fit.ranks_too_low
        if self._assignment.sizes.min() >= 6:  # A tone has over 0.8 of its power in two bins.
            spectrum = np.sort(energy(scipy.fft.fft(fit.bodies[:, :, :2], axis=1), 2))
            trusted &= spectrum[:, -2:].sum(axis=1) < 0.75 * spectrum.sum(axis=1)
        return trusted

    def _carriers(
        self, fit: Fit, combined: Combined, payload: Payload, cfo: np.ndarray, variance: np.ndarray
    ) -> tuple[np.ndarray, Delivery | None]:
        """The payload's, without the turn from symbol to symbol or an early window's; and their
        symbols, where the training is in place."""
        fmt, assignment, finder = self.format, self._assignment, self._find_symbols
        times, first = self._windows.starts[self._separable], -fmt.data_symbols
        turns = phasors_of_cycles(-cfo[..., None] * (times / fmt.fft_len))
        scales = np.sqrt(assignment.sizes / assignment.user_sums(payload.power))
        scales = np.where(fit.active, scales, np.nan).astype(np.float32)
        scales = scales[..., None] * assignment.masks
        carriers = _kernels.place_carriers(
            assignment.kernel, combined.values, scales * self._early, turns[..., first:]
        )
        if not (finder and finder.in_place):
            return carriers, None
        own_turns = turns[..., :first].swapaxes(1, 2).take(assignment.owners, axis=2)
        gains = finder.gains(combined.values[:, :first] * own_turns) * self._early[assignment.bins]
        gains, noise = (assignment.by_bin(x)[:, None] for x in (gains, combined.noise))
        return carriers, finder.equalise(carriers, gains * scales, noise * scales**2, variance)

    def _no_frames(self, frames: int = 0) -> dict[str, Any]:
        """The fields of `BlindResult`. With `frames`, only the grids count, and have no symbols."""
        fields = no_frames(self.format)
        grid = fields["symbols"]
        grid = np.empty((frames, grid.shape[1], 0, grid.shape[3]), grid.dtype) if frames else grid
        if self._find_symbols:
            fields |= {"symbols": grid.copy(), "noise_variance": grid.real.copy()}
        else:
            fields |= {"symbols": None, "noise_variance": None}
        return fields | {"carriers": grid, "static": np.zeros(0, bool)}


def keep_outliers(receiver: BlindReceiver) -> None:
    """Make `receiver` give its search's own answers, outliers too, to compare with a paper's."""
    receiver._largest_error, receiver._largest_leakage = None, 0.12


def symbols_given_offsets(
    receiver: BlindReceiver, frames: np.ndarray, cfo: np.ndarray
) -> np.ndarray:
    """The benchmark: the symbols on a static channel if `receiver` is told the true `cfo`."""
    frames = np.ascontiguousarray(frames / frames.std(axis=(1, 2), keepdims=True), np.complex64)
    cut, single = receiver._cut(frames), np.ones(len(frames), bool)
    with np.errstate(all="ignore"):
        fit = Fit(receiver._assignment, cut.bodies, cut.live, cfo, ~single)
        return receiver._deliver(cut, fit, single, single, exact=True)["symbols"]
