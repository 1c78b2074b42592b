"""A blind OFDMA receiver, all but its estimator of the offsets."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.fft

from ... import _kernels
from ...errors import InputError, check_integer
from ...heap import keep_freed_memory
from ...waveform.format import FormatLike
from ..algebra import energy, phasors_of_cycles
from ..base import Receiver
from ..result import Result
from .assignment import Assignment
from .combining import Combined, combine
from .drift import Payload, is_steady, measure_drift, measure_payload
from .equaliser import Equaliser
from .fit import Fit
from .tracking import OffsetAverage
from .verification import LARGEST_ERROR

_BYTES_A_SAMPLE = 64  # of a batch's results and temporary arrays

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
    training: np.ndarray  #: (frames, symbols, fft_len, antennas): the symbols before those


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
        self, fmt: FormatLike, antennas: int, method: str, track: bool, threads: int
    ) -> None:
        super().__init__(fmt, antennas, method, track, threads)
        fmt = self.format
        self._assignment = Assignment(fmt)
        # A little of the spare prefix goes to early paths; most stays for late ones and delay.
        self._advance = max(fmt.cp_len + 1 - fmt.channel_taps, 0) // 4
        self._early = phasors_of_cycles(np.arange(fmt.fft_len) * self._advance / fmt.fft_len)
        self._equaliser = None
        if fmt.training_symbols:
            self._equaliser = Equaliser(fmt, self._assignment, self._advance)
        in_place = self._equaliser is None or self._equaliser.in_place
        #: The first symbol in which every user keeps to its own carriers, and how many follow.
        self._first = 0 if in_place else fmt.training_symbols
        self._symbols = fmt.symbol_count - self._first
        #: How far a paper's search may be off before the carriers overrule it.
        self._largest_error = None if self.method == "auto" else LARGEST_ERROR
        self._average = OffsetAverage(len(fmt.users))

    def reset(self) -> None:
        self._average.reset()

    def _limit_batches(self, size: int, entries: int) -> None:
        """Keep a batch's covariances, one of `size` for each frame, within so many `entries`."""
        samples = max(entries // size**2, 1) * self.format.frame_len * self.antennas
        self._batch_samples = min(self._batch_samples, samples)

    @abstractmethod
    def _receive(self, cut: Cut) -> ResultT:
        """Estimate the offsets, and go on."""

    def _estimate(self, frames: np.ndarray) -> ResultT:
        keep_freed_memory(_BYTES_A_SAMPLE * frames.size)
        return self._receive(self._cut(frames))

    def _cut(self, frames: np.ndarray) -> Cut:
        """The bodies take the memory of `frames`."""
        fmt, shape = self.format, (len(frames), self.format.fft_len, self._symbols, self.antennas)
        training = fmt.bodies(frames, self._advance)[:, : self._first].copy()
        start = int(fmt.body_starts[self._first]) - self._advance
        energies = _kernels.gather_bodies(frames, start, self._symbols, fmt.symbol_len, fmt.fft_len)
        bodies = frames.reshape(-1)[: math.prod(shape)].reshape(shape)
        return Cut(bodies, energies > 1e-6 * energies.max(axis=1, keepdims=True), training)

    def _deliver(
        self, cut: Cut, fit: Fit, single: np.ndarray, exact: bool = False
    ) -> dict[str, Any]:
        """The fields of `BlindResult`. `single` is true for frames of one signature a carrier."""
        fmt, assignment, heard, snr = self.format, self._assignment, fit.heard, fit.snr
        valid = heard.any(axis=1) & self._trustworthy(fit, single)
        cfo = np.where(fit.present, fit.cfo, 0)
        # A rough figure, on the safe side: the bound for known symbols is 30 times lower.
        variance = 30 * 1.5 / np.pi**2 / (snr * fit.snapshots * fit.antennas[:, None]) + 1e-10
        steady = np.ones(len(valid), bool)
        if fmt.data_symbols:
            combined = combine(fit, single)
            payload = measure_payload(fmt, assignment, combined.values)
            steady = is_steady(fmt, payload, combined.noise)
            if self.method == "auto" and steady.any() and not exact:
                drift, drift_variance = measure_drift(fmt, assignment, payload, cfo)
                weight = steady[:, None] * variance / (variance + drift_variance)
                cfo, variance = cfo + weight * drift, (1 - weight) * variance + 1e-14
        if exact:
            variance = np.full_like(variance, 1e-14)
        elif self.track:
            cfo = self._average(cfo, variance, heard & valid[:, None])
        if fmt.data_symbols:
            carriers, symbols = self._grids(cut, fit, combined, payload, cfo, variance)
            if symbols is not None:
                symbols[~(heard & steady[:, None])] = complex(np.nan, np.nan)
        else:
            carriers, symbols = self._no_payload(len(valid))
        return {
            "valid": valid,
            "cfo": np.where(heard, cfo, np.nan),
            "snr_db": np.where(heard, 10 * np.log10(snr), np.nan),
            "symbols": symbols,
            "carriers": carriers,
            "static": single & steady,
        }

    def _trustworthy(self, fit: Fit, single: np.ndarray) -> np.ndarray:
        leakage = fit.leakage(~single)
        trusted = fit.identified & (leakage < self._largest_leakage) & ~fit.ranks_too_low
        if self._assignment.sizes.min() >= 6:  # A tone has over 0.8 of its power in two bins.
            spectrum = np.sort(energy(scipy.fft.fft(fit.bodies[:, :, :2], axis=1), 2))
            trusted &= spectrum[:, -2:].sum(axis=1) < 0.75 * spectrum.sum(axis=1)
        return trusted

    def _grids(
        self,
        cut: Cut,
        fit: Fit,
        combined: Combined,
        payload: Payload,
        cfo: np.ndarray,
        variance: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Carriers and symbols, without the turn from symbol to symbol or an early window's."""
        fmt, assignment, equaliser = self.format, self._assignment, self._equaliser
        times, first = fmt.body_starts[self._first :] - self._advance, -fmt.data_symbols
        turns = phasors_of_cycles(-cfo[..., None] * (times / fmt.fft_len))
        scales = np.sqrt(assignment.sizes / assignment.user_sums(payload.power))
        scales = (
            np.where(fit.heard, scales, np.nan).astype(np.float32)[..., None] * assignment.masks
        )
        carriers = _kernels.place_carriers(
            assignment.kernel, combined.values, scales * self._early, turns[..., first:]
        )
        if equaliser is None:
            return carriers, None
        if equaliser.in_place:
            own_turns = turns[..., :first].swapaxes(1, 2).take(assignment.owners, axis=2)
            gains = equaliser.gains_in_place(combined.values[:, :first] * own_turns)
            gains *= self._early[assignment.bins]
        else:
            gains = equaliser.gains_from_taps(cut.training, cfo, fit.noise, combined.signatures)
        gains, noise = (assignment.by_bin(x)[:, None] for x in (gains, combined.noise))
        return carriers, equaliser(carriers, gains * scales, noise * scales**2, variance)

    def _no_payload(self, frames: int) -> tuple[np.ndarray, Any]:
        """Carriers and symbols, where there are no frames or no data symbols."""
        fmt = self.format
        grid = np.empty((frames, len(fmt.users), fmt.data_symbols, fmt.fft_len), np.complex64)
        return grid, grid.copy() if self._equaliser else None

    def _no_frames(self) -> dict[str, Any]:
        users, (carriers, symbols) = self._assignment.users, self._no_payload(0)
        return {
            "valid": np.zeros(0, bool),
            "cfo": np.zeros((0, users)),
            "snr_db": np.zeros((0, users)),
            "symbols": symbols,
            "carriers": carriers,
            "static": np.zeros(0, bool),
        }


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
        return receiver._deliver(cut, fit, single, exact=True)["symbols"]
