"""Fits offset, phase noise and channel to the training symbols."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ... import _kernels
from ...algebra import column_energy, phasors, power, product
from ...channel.phase_noise import PhaseNoise
from ...papers import mmwave as paper
from .phase_model import estimate_models, given_models, guessed_models
from .search import OffsetSearch
from .taps import TapBasis
from .times import SampleTimes

#: How far sample clocks are expected to differ.
CLOCK_DEVIATION = 50e-6
# In shorter training than this, in samples, that difference does not show.
_DRIFTING_TRAINING = 2000
_MOST_FURTHER_STEPS = 5
_SETTLED, _SETTLED_NOISE = 0.5, 0.6


def _pending() -> Any:
    return field(default_factory=lambda: np.zeros(0))


def _equal_power_whitener(signal: np.ndarray) -> np.ndarray:
    """Where the noise is not yet known, everything counts as noise."""
    parts = signal.reshape(*signal.shape[:2], -1).view(np.float32)
    levels = np.einsum("fcn,fcn->fc", parts, parts) * (2 / parts.shape[2])
    levels += 1e-6 * levels.mean(axis=1, keepdims=True) + 1e-30
    return levels[..., None] ** -0.5 * np.eye(signal.shape[1], dtype=np.complex64)


@dataclass
class Fit:
    """What is known of a batch of frames."""

    #: (frames, chains, chains), lower triangular. Measured, where the paper uses the combiner.
    whitener: np.ndarray
    phase: np.ndarray  #: (frames, window samples): all that turns the signal, in radians
    slope: np.ndarray  #: the offset, in radians a sample
    intercept: np.ndarray  #: `phase` less this and the slope's ramp is the phase noise
    slope_variance: np.ndarray
    drift: np.ndarray  #: samples by which the signal gets earlier in each sample
    models: np.ndarray  #: (frames, 3), of the phase noise
    channel: np.ndarray = _pending()  #: (frames, chains, fft_len), whitened
    matched: np.ndarray = _pending()  #: like `channel`: the spectra correlated with the training
    #: `matched` before any phase noise was removed, since that fit can also explain noise
    first_matched: np.ndarray = _pending()
    #: (frames, training samples): the last measurement of the phase, as the smoother takes it
    measured_at: np.ndarray = _pending()
    correlation: np.ndarray = _pending()
    information: np.ndarray = _pending()

    def select(self, frames: np.ndarray) -> "Fit":
        return Fit(**{name: values[frames] for name, values in vars(self).items()})

    def tilt(self, slope: np.ndarray, pivot: float) -> None:
        """Take `slope` for the offset. The phase noise makes up the difference about `pivot`."""
        self.intercept, self.slope = self.intercept + (self.slope - slope) * pivot, slope


class TrainingFitter:
    def __init__(
        self, frame: SampleTimes, basis: TapBasis, method: str, phase_noise: PhaseNoise | None
    ) -> None:
        self._frame, self._basis = frame, basis
        self._method, self._phase_noise = method, phase_noise
        self._times = frame.training_times
        self._search = OffsetSearch(frame, basis, sparse=method == "auto")
        self._drifts = method == "auto" and len(basis.training) > 1
        self._drifts &= np.ptp(self._times) > _DRIFTING_TRAINING

    def __call__(self, frames: np.ndarray, cfo: np.ndarray | None = None) -> Fit:
        """`cfo` (frames,) spares the search."""
        signal = self._frame.signal(frames, self._times)
        fit = self._start(frames, signal, cfo)
        if self._method == "auto":
            self._fit_jointly(signal, fit)
        else:
            self._alternate(signal, fit)
        return fit

    def resume(self, frames: np.ndarray, cfo: np.ndarray, models: np.ndarray) -> Fit:
        """One joint step, from an offset and `models` of the phase noise that are known to fit."""
        signal = self._frame.signal(frames, self._times)
        fit = self._start(frames, signal, cfo)
        fit.models = models
        self._measure(signal, fit, self._basis.core)
        self._step_jointly(fit)
        self._measure(signal, fit, None)
        self._step_jointly(fit)
        return fit

    def _start(self, frames: np.ndarray, signal: np.ndarray, cfo: np.ndarray | None) -> Fit:
        whitener = _equal_power_whitener(signal)
        cfo = self._search(frames, signal, whitener) if cfo is None else cfo
        slope = cfo * (2 * np.pi / self._frame.format.fft_len)
        intercept, variance, drift = np.zeros((3, len(frames)))
        phase, models = np.outer(slope, self._times), np.zeros((len(frames), 3))
        return Fit(whitener, phase, slope, intercept, variance, drift, models)

    def _fit_jointly(self, signal: np.ndarray, fit: Fit) -> None:
        """Gauss-Newton steps in offset, common phase and phase noise together."""
        self._measure(signal, fit, len(self._basis.delays))
        self._choose_models(fit, guess=True)
        self._step_jointly(fit)
        moving = np.flatnonzero(self._step(signal, fit))
        for _ in range(_MOST_FURTHER_STEPS):
            if not len(moving):
                break
            part = fit.select(moving)
            still = self._step(signal[moving], part)
            for name, values in vars(part).items():
                getattr(fit, name)[moving] = values
            moving = moving[still]
        self._fit_channel(signal, fit, None)

    def _step(self, signal: np.ndarray, fit: Fit) -> np.ndarray:
        """One joint step. True for the frames that it moved by more than their uncertainty."""
        slope = fit.slope
        noise_change = self._measure(signal, fit, None)
        self._choose_models(fit)
        self._step_jointly(fit)
        moves = (fit.phase - fit.measured_at).astype(np.float32)
        return (
            (np.einsum("fn,fn->f", moves * moves, fit.information) > _SETTLED * moves.shape[1])
            | ((fit.slope - slope) ** 2 > _SETTLED * fit.slope_variance)
            | (noise_change < _SETTLED_NOISE)
        )

    def _alternate(self, signal: np.ndarray, fit: Fit) -> None:
        """Algorithms 1 and 2: phase noise, offset and channel in turn."""
        times, taps, fmt = self._times, self._basis.core, self._frame.format
        for _ in range(paper.NEWTON_STEPS):  # Line 2's maximum, from this receiver's own search.
            self._measure(signal, fit, taps)
            self._step_jointly(fit)
        training = paper.Training(signal, fmt, fit.whitener, self._frame.advance)
        e_step = paper.lmmse_step if self._method == "lmmse-em" else paper.ekf_rts_step
        per_spacing = 2 * np.pi / fmt.fft_len
        found = paper.iterate(training, fit.slope / per_spacing, e_step, self._phase_noise)
        fit.slope, fit.whitener = found.cfo * per_spacing, training.whitener
        fit.intercept = -fit.slope * times.mean()
        fit.phase, fit.models = np.outer(found.cfo, training.ramp) + found.theta, found.models
        fit.measured_at, (fit.correlation, fit.information) = found.measured_at, found.measured
        fit.slope_variance = self._smooth(fit)[1][2]
        self._fit_channel(signal, fit, taps)

    def _fit_channel(
        self, signal: np.ndarray, fit: Fit, taps: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """(63) on `taps` delays, or weighted on all. Gives the symbols, and the absorbed noise."""
        basis, windows = self._basis, _kernels.ChainWindows(signal, fit.phase, fit.whitener)
        symbols = self._follow_drift(windows, fit) if self._drifts else basis.training[None]
        fit.matched = windows.match_symbols(symbols)
        if taps is None:
            fit.channel, absorbed = basis.fit_weighted(fit.matched)
            return symbols, absorbed
        fit.channel = basis.fit(fit.matched, taps)
        return symbols, np.full(len(signal), taps)

    def _follow_drift(self, windows: "_kernels.ChainWindows", fit: Fit) -> np.ndarray:
        """Take a Gauss-Newton step in the clock's drift, and give the training as it arrives."""
        basis = self._basis
        levers = np.outer(self._frame.lags[: len(basis.training)], self._frame.frequencies)
        symbols = basis.training * phasors(fit.drift[:, None, None] * levers)
        channel = basis.fit_weighted(windows.match_symbols(symbols))[0]
        turned = windows.combine_chains(channel) * symbols.conj()
        score = 2 * (turned.imag * levers).sum(axis=(1, 2)) - fit.drift / CLOCK_DEVIATION**2
        leverage = 2 * (power(basis.training) * levers**2).sum(axis=0)
        information = (column_energy(channel) * leverage).sum(axis=1) + CLOCK_DEVIATION**-2
        fit.drift = fit.drift + score / information
        return basis.training * phasors(fit.drift[:, None, None] * levers)

    def _measure(self, signal: np.ndarray, fit: Fit, taps: int | None) -> np.ndarray:
        """Fit the channel, then measure the phase at each sample, and the noise, against it.

        Gives the factor by which the noise covariance's determinant has changed.
        """
        symbols, absorbed = self._fit_channel(signal, fit, taps)
        windows = _kernels.ChainWindows(signal, fit.phase, fit.whitener)
        fit.correlation, fit.information, whitener = windows.measure_phase_and_noise(
            fit.channel, symbols, len(self._times) - absorbed
        )
        fit.whitener = product(whitener, fit.whitener)
        if not fit.first_matched.size:
            fit.first_matched = product(whitener, fit.matched)
        fit.measured_at = fit.phase
        return np.einsum("fcc->fc", whitener).real.prod(axis=1, dtype=float) ** -2

    def _choose_models(self, fit: Fit, guess: bool = False) -> None:
        fft_len = self._frame.format.fft_len
        if self._phase_noise is not None:
            fit.models = given_models(self._phase_noise, len(fit.phase))
        elif guess:
            fit.models = guessed_models(len(fit.phase), fft_len)
        else:
            score = fit.correlation.imag
            fit.models = estimate_models(self._times, fit.phase, score, fit.information, fft_len)

    def _smooth(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        return _kernels.smooth_phase(
            self._times, fit.measured_at, fit.correlation.imag, fit.information, fit.models, True
        )

    def _step_jointly(self, fit: Fit) -> None:
        fit.phase, (fit.intercept, fit.slope, fit.slope_variance, _) = self._smooth(fit)
