"""The compressive estimator and its result."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ...algebra import phasors, power
from ...blas import single_threaded_blas
from ...errors import InputError, check_choice, check_integer, check_number
from ...limits import MAX_FRAME_SAMPLES
from ...waveform.format import FormatLike, as_format
from ...waveform.schedule import TrainingSchedule
from ..mmwave import MmwaveResult
from ..result import select
from . import coherence, pursuit
from .beams import eigenbeams, rate
from .dictionary import AngleGrid, Dictionary
from .timing import CLOCK_ERROR, timed_alike

_FEWEST_FRAMES = 4
# Paths may come less than this many periods late.
_LAGS = 4
# The grid of angles models a channel no better than this share of its strongest tap.
_MODEL_ERROR = 1e-3
# Under the wrong schedule, or from too few frames, a fit predicts less than this of other frames.
_LEAST_EXPLAINED = 0.25
_FOLDS, _LEAST_HELD_OUT = 4, 15
_MOST_PATHS, _WEAKEST_PATH = 16, 0.01


@dataclass(frozen=True, kw_only=True, eq=False)
class ChannelEstimate:
    """A sweep's channel. If it is not `valid`, the estimates are NaN and the arrays empty."""

    valid: bool
    frames: int  #: valid frames that went into it
    explained: float = np.nan  #: the share of some frames' signal that the others predict
    cfo: float = np.nan  #: over the whole sweep, in subcarrier spacings
    #: Where the schedule's first frame is cut to see `channel`: the given origin, refined.
    origin: float = np.nan
    lag: int = 0  #: whole periods by which `channel` comes later than that, as a far echo can
    #: (fft_len, receive, transmit), up to a common phase; zero on untrained carriers
    channel: np.ndarray
    doa: np.ndarray  #: (paths,): angles of arrival in degrees, strongest first
    dod: np.ndarray  #: (paths,): their angles of departure
    power_db: np.ndarray  #: (paths,): each one's share of the channel's power
    precoder: np.ndarray  #: (fft_len, transmit, streams)
    combiner: np.ndarray  #: (fft_len, receive, streams)
    #: Bits/s/Hz that those beams would reach if the estimate were exact, at the measured noise.
    spectral_efficiency: float = np.nan


class CompressiveEstimator:
    """Finds the channel between all antennas from the frames of one sweep of `schedule`.

    Frames follow each other every `period` samples, by default without a gap. `sw-omp` and
    `ss-sw-omp` seek one set of paths for all carriers. `auto` seeks one for each delay.
    """

    METHODS = ("auto", "sw-omp", "ss-sw-omp")

    def __init__(
        self,
        fmt: FormatLike,
        schedule: TrainingSchedule,
        method: str = "auto",
        *,
        streams: int = 2,
        period: float | None = None,
    ) -> None:
        self.format = fmt = as_format(fmt)
        if not isinstance(schedule, TrainingSchedule):
            raise InputError("schedule must be a TrainingSchedule")
        if schedule.frames < _FEWEST_FRAMES or not fmt.training_symbols:
            raise InputError(f"a sweep needs {_FEWEST_FRAMES} frames with training; add some")
        self.schedule = schedule
        self.method = check_choice("method", method, self.METHODS)
        self._shape = tuple(array.antennas for array in schedule.arrays)
        self.streams = check_integer("streams", streams, 1, min(self._shape))
        self.period = check_number(
            "period", fmt.frame_len if period is None else period, fmt.frame_len
        )
        measurements = schedule.frames * schedule.receive_chains
        if max(fmt.fft_len, 1024) * max(math.prod(self._shape), measurements) > MAX_FRAME_SAMPLES:
            raise InputError("the channel would not fit in memory; use fewer antennas or carriers")
        self._grids = AngleGrid(schedule.arrays[0]), AngleGrid(schedule.arrays[1])
        energy = power(fmt.users[0].training).sum(axis=0)
        self._trained = energy > 1e-6 * energy.max()
        # The bound on a tap's error, for noise of unit power: (32), and (83)'s mean over carriers.
        self._tap_bound = np.sum(1 / energy[self._trained]) / fmt.fft_len
        self._training_middle = fmt.body_starts[: fmt.training_symbols].mean() + fmt.fft_len / 2

    def positions(self, starts: ArrayLike, origin: float = 0) -> np.ndarray:
        """Which frame of the endless schedule begins at each of `starts`, if 0 does at `origin`."""
        return np.rint((np.asarray(starts) - origin) / self.period).astype(int)

    def process(
        self, result: MmwaveResult, starts: ArrayLike | None = None, origin: float = 0
    ) -> ChannelEstimate:
        """Estimate the channel from an `MmwaveReceiver`'s `result`.

        `starts` say at which sample each frame was cut (a detector's `cut`), and so which frames
        were missed. Without them, none was. `origin` is where the sweep begins, to within half a
        period.
        """
        origin = check_number("origin", origin)
        firsts = self._checked_starts(result, starts, origin)
        positions, used = self.positions(firsts, origin), np.flatnonzero(result.valid)
        if len(used):
            shifts = (firsts - positions * self.period)[used]
            used = used[timed_alike(shifts, self.format.fft_len / 2 + CLOCK_ERROR * np.ptp(firsts))]
        if len(np.unique(positions[used])) < _FEWEST_FRAMES:
            return self.invalid(len(used))
        with single_threaded_blas():
            return self._estimate(select(result, used), firsts[used], positions[used])

    def _checked_starts(
        self, result: MmwaveResult, starts: ArrayLike | None, origin: float
    ) -> np.ndarray:
        shape = (self.schedule.receive_chains, self.format.fft_len)
        if not isinstance(result, MmwaveResult) or result.raw_channel.shape[1:] != shape:
            raise InputError(
                f"give the result of an MmwaveReceiver with this format and {shape[0]} chains"
            )
        if starts is None:
            return origin + self.period * np.arange(len(result))
        given = np.asarray(starts)
        if (
            given.shape != (len(result),)
            or given.dtype.kind not in "fiu"
            or not np.isfinite(given).all()
        ):
            raise InputError(f"starts must be {len(result)} sample numbers, one for each frame")
        return given.astype(float)

    def _estimate(
        self, result: MmwaveResult, starts: np.ndarray, positions: np.ndarray
    ) -> ChannelEstimate:
        # In units of the signal's own amplitude, so that single precision suits any scale.
        amplitude = np.abs(result.raw_channel).mean(dtype=float)
        raw = result.raw_channel / np.float32(amplitude)
        noise = result.noise_covariance.astype(complex) / amplitude**2
        whiteners = self._whiteners(raw, noise)
        steps = positions % self.schedule.frames
        receivers = whiteners @ self.schedule.combiners[steps].conj().transpose(0, 2, 1)
        dictionaries = [
            Dictionary(self._grids, receivers, self.schedule.precoders[steps - lag])
            for lag in range(_LAGS)
        ]
        origins = starts - positions * self.period
        origin = float(np.sort(origins)[len(origins) // 2])
        spectra, cfo, lag = self._make_coherent(
            dictionaries, whiteners @ raw, result.cfo[:, 0], starts, origins - origin
        )

        dictionary = dictionaries[lag]
        taps = coherence.to_taps(spectra)
        levels = power(taps).mean(axis=0)
        delays = np.flatnonzero(levels > 1 + 4 / np.sqrt(len(taps)))
        explained = self._cross_validate(dictionary, taps[:, delays], delays) if len(delays) else 0
        if not explained > _LEAST_EXPLAINED:
            return self.invalid(len(starts), explained)
        fit = self._pursue(dictionary, taps[:, delays], delays)
        if not len(fit.atoms):
            return self.invalid(len(starts))

        channel = self._channel(fit, delays)
        precoder, combiner = eigenbeams(channel, self.streams)
        snr_db = -10 * np.log10(np.einsum("fcc->fc", noise).real.mean())
        used = self._trained
        return ChannelEstimate(
            valid=True,
            frames=len(starts),
            explained=float(explained),
            cfo=cfo,
            origin=origin,
            lag=lag,
            channel=channel * np.float32(amplitude),
            **self._paths(fit),
            precoder=precoder,
            combiner=combiner,
            spectral_efficiency=rate(channel[used], precoder[used], combiner[used], snr_db),
        )

    def _whiteners(self, raw: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Weigh each frame by the bound on its channel's error, as in (79)."""
        strongest = power(coherence.to_taps(raw)).mean(axis=0).max()
        bound = noise * self._tap_bound + _MODEL_ERROR * strongest * np.eye(raw.shape[1])
        return np.linalg.inv(np.linalg.cholesky(bound)).astype(np.complex64)

    def _make_coherent(
        self,
        dictionaries: list[Dictionary],
        spectra: np.ndarray,
        offsets: np.ndarray,
        starts: np.ndarray,
        shifts: np.ndarray,
    ) -> tuple[np.ndarray, float, int]:
        """The spectra on one time base and carrier phase, the sweep's offset, and the lag."""
        times = starts - starts.mean()
        spectra = coherence.delayed(spectra, shifts)
        spectra = coherence.delayed(spectra, -times * coherence.find_drift(spectra, times, shifts))

        to_radians = 2 * np.pi / self.format.fft_len
        rates = offsets * to_radians
        typical = float(np.median(rates))
        # A frame knows its phase best in the middle of its training.
        phases = (rates - typical) * self._training_middle - typical * times
        spectra *= phasors(phases % (2 * np.pi))[:, None, None]
        standard_error = 1.9 * np.median(np.abs(rates - typical)) / np.sqrt(len(rates))
        reach = min(6 * standard_error + 2 / np.ptp(times), np.pi / self.period)
        rotation = coherence.find_rotation(dictionaries, spectra, times, reach)
        spectra *= phasors(-rotation * times)[:, None, None]
        lag, spectra = coherence.find_lag(dictionaries, spectra)
        spectra, rest = coherence.polish(dictionaries[lag], spectra, times)
        return spectra, (typical + rotation + rest) / to_radians, lag

    def _pursue(
        self, dictionary: Dictionary, taps: np.ndarray, delays: np.ndarray
    ) -> pursuit.SparseFit:
        if self.method == "auto":
            return pursuit.tapwise_omp(dictionary, taps)
        if self.method == "sw-omp":
            return pursuit.sw_omp(dictionary, taps)
        cycles = np.outer(delays, np.flatnonzero(self._trained)) / self.format.fft_len % 1
        to_carriers = phasors(-2 * np.pi * cycles) * len(delays) ** -0.5
        return pursuit.ss_sw_omp(dictionary, taps, to_carriers)

    def _cross_validate(
        self, dictionary: Dictionary, taps: np.ndarray, delays: np.ndarray
    ) -> float:
        """The share of some frames' signal that a fit to the other frames predicts.

        A fit's own residual cannot tell: with enough atoms it explains anything.
        """
        left = whole = 0.0
        for fold in range(min(_FOLDS, math.ceil(_FOLDS * _LEAST_HELD_OUT / dictionary.frames))):
            held = np.arange(dictionary.frames) % _FOLDS == fold
            rows = np.repeat(held, dictionary.chains)
            fit = self._pursue(dictionary.subset(~held), taps[~rows], delays)
            left += np.sum(power(taps[rows] - dictionary.atoms(fit.atoms)[rows] @ fit.gains) - 1)
            whole += np.sum(power(taps[rows]) - 1)
        return float(min(1 - left / whole, 1)) if whole > 0 else 0.0

    def _steering(self, atoms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        arrival, departure = np.divmod(atoms, len(self._grids[1].angles))
        return self._grids[0].steering[arrival], self._grids[1].steering[departure]

    def _channel(self, fit: pursuit.SparseFit, delays: np.ndarray) -> np.ndarray:
        taps = np.zeros((self.format.fft_len, *self._shape), np.complex64)
        for delay, gains in zip(delays, fit.gains.T, strict=True):
            arriving, leaving = self._steering(fit.atoms[gains != 0])
            taps[delay] = (arriving.T * gains[gains != 0]) @ leaving
        channel = scipy.fft.fft(taps, axis=0, norm="ortho", overwrite_x=True)
        channel[~self._trained] = 0
        return channel

    def _paths(self, fit: pursuit.SparseFit) -> dict[str, np.ndarray]:
        """The strongest directions. Atoms within a beamwidth of one are part of it."""
        arriving, leaving = self._steering(fit.atoms)
        powers = power(fit.gains).sum(axis=1)
        atoms: list[int] = []
        shares, total = [], powers.sum()
        while len(atoms) < _MOST_PATHS and powers.any():
            best = powers.argmax()
            overlap = (arriving @ arriving[best].conj()) * (leaving @ leaving[best].conj())
            near = np.abs(overlap) > 0.3 * math.prod(self._shape)
            atoms.append(fit.atoms[best])
            shares.append(powers[near].sum() / total)
            powers[near] = 0
        order = np.argsort(shares)[::-1][: np.sum(shares >= _WEAKEST_PATH * np.max(shares))]
        arrival, departure = np.divmod(np.take(atoms, order), len(self._grids[1].angles))
        return {
            "doa": self._grids[0].angles[arrival],
            "dod": self._grids[1].angles[departure],
            "power_db": 10 * np.log10(np.take(shares, order), dtype=float),
        }

    def invalid(self, frames: int, explained: float = np.nan) -> ChannelEstimate:
        receive, transmit = self._shape
        return ChannelEstimate(
            valid=False,
            frames=frames,
            explained=explained,
            channel=np.zeros((0, receive, transmit), np.complex64),
            doa=np.zeros(0),
            dod=np.zeros(0),
            power_db=np.zeros(0),
            precoder=np.zeros((0, transmit, self.streams), np.complex64),
            combiner=np.zeros((0, receive, self.streams), np.complex64),
        )
