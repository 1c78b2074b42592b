"""Offset, phase noise and channel of a mmWave link, by expectation-maximisation.

After J. Rodríguez-Fernández, "Broadband Synchronization and Compressive Channel Estimation for
Hybrid mmWave MIMO Systems". Equation numbers are that paper's.

A training frame r arrives on each chain as Ω(Δf)·P(θ)·Fᴴ·S·g plus noise: the training S through the
channel g, turned by the offset Δf and the phase noise θ. This differs from the print in three ways:

- The channel is a few taps. A free gain on every carrier, as in (63), would absorb the offset.
- θ is a first-order autoregression plus a white floor, so (58) is a tridiagonal solve.
- The noise's covariance is measured, where the paper derives it from the analogue combiner.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from gnuradio.arraysync import Array, FrameFormat, InputError, PhaseNoise, _kernels
from gnuradio.arraysync.algebra import phasors
from gnuradio.arraysync.papers.model import training_blocks, training_times
from gnuradio.arraysync.receivers.mmwave.phase_model import estimate_models, given_models

ITERATIONS, NEWTON_STEPS = 10, 2
_MODEL_STEPS = 2  # An unknown level of phase noise is estimated in the first iterations.
_LOADING = 1e-6  # Guard bands make neighbouring taps nearly dependent.


class Measurement(NamedTuple):
    """All that the training says of the phase at each sample, both (frames, samples)."""

    #: 2·Σ conj(h)·r over the whitened chains, with h of (53). Its angle is the phase's error.
    correlation: np.ndarray
    information: np.ndarray  #: 2·Σ |h|²: the inverse variance of that angle


class Estimate(NamedTuple):
    cfo: np.ndarray  #: (frames,)
    theta: np.ndarray  #: (frames, samples)
    models: np.ndarray  #: (frames, 3): θ's correlation between neighbours, variance and floor
    measured_at: np.ndarray  #: the whole phase that the last measurement had undone
    measured: Measurement


#: From the samples' times, θ so far, its measurement and each frame's model, the next θ.
EStep = Callable[[np.ndarray, np.ndarray, Measurement, np.ndarray], np.ndarray]


def lmmse_em(
    frames: np.ndarray, fmt: FrameFormat, array: Array, phase_noise: PhaseNoise | None = None
) -> dict[str, np.ndarray]:
    """Algorithm 1. Without `phase_noise`, its level is estimated in each frame."""
    return _estimate(frames, fmt, lmmse_step, phase_noise)


def ekf_rts_em(
    frames: np.ndarray, fmt: FrameFormat, array: Array, phase_noise: PhaseNoise | None = None
) -> dict[str, np.ndarray]:
    """Algorithm 2."""
    return _estimate(frames, fmt, ekf_rts_step, phase_noise)


def lmmse_step(
    times: np.ndarray, theta: np.ndarray, measured: Measurement, models: np.ndarray
) -> np.ndarray:
    """(57) and (58): all samples at once, linearised about `theta`."""
    score = measured.correlation.imag
    return _kernels.smooth_phase(times, theta, score, measured.information, models, False)[0]


def ekf_rts_step(
    times: np.ndarray, theta: np.ndarray, measured: Measurement, models: np.ndarray
) -> np.ndarray:
    """(66) to (69): sample by sample, each linearised about the filter's prediction, and back."""
    return _kernels.ekf_rts_phase(times, theta, *measured, models)


class Training:
    """`received` (frames, chains, symbols, fft_len), in windows that open `advance` early.

    `whitener` (frames, chains, chains) is the inverse of D_w in (4). Each measurement improves it.
    """

    def __init__(
        self, received: np.ndarray, fmt: FrameFormat, whitener: np.ndarray, advance: int = 0
    ) -> None:
        self.r, self.whitener, self.fft_len = received, whitener, fmt.fft_len
        self.times = training_times(fmt).astype(float) - advance
        #: M's diagonal in (61). From the middle, a change of the offset leaves g as it is.
        self.ramp = 2 * np.pi * (self.times - self.times.mean()) / fmt.fft_len
        self._S, self._delays = fmt.training[:1], advance + np.arange(fmt.channel_taps)
        self._inverse_gram = _inverse_gram(fmt)

    def fit_channel(self, phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(63) with `phase` undone: the taps g (frames, chains, taps), and Sᴴ·F·r at those."""
        spectra = _kernels.ChainWindows(self.r, phase, self.whitener).match_symbols(self._S)
        matched = _kernels.to_delays(spectra, self._delays % self.fft_len, 1.0)
        return matched @ self._inverse_gram, matched

    def measure(self, phase: np.ndarray) -> Measurement:
        """Fit the channel with `phase` undone, and compare each sample with that fit."""
        g = self.fit_channel(phase)[0]
        response = _kernels.from_delays(g, self._delays % self.fft_len, self.fft_len, 1.0)
        freedom = np.full(len(g), len(self.times) - len(self._delays))
        windows = _kernels.ChainWindows(self.r, phase, self.whitener)
        *measured, change = windows.measure_phase_and_noise(response, self._S, freedom)
        self.whitener = change @ self.whitener
        return Measurement(*measured)


def offset_step(ramp: np.ndarray, correlation: np.ndarray, information: np.ndarray) -> np.ndarray:
    """(62), with the expected curvature."""
    return (correlation.imag * ramp).sum(axis=1) / (information * ramp**2).sum(axis=1)


def first_offsets(training: Training) -> np.ndarray:
    """Line 2 of both algorithms: the best offsets if there were no phase noise."""
    trials, energies = np.linspace(-0.5, 0.5, int(np.ptp(training.ramp)) + 2), []
    for trial in trials:
        g, matched = training.fit_channel(trial * training.ramp[None])
        energies.append((g * matched.conj()).real.sum(axis=(1, 2)))
    cfo = trials[np.argmax(energies, axis=0)]
    for _ in range(NEWTON_STEPS):
        cfo = cfo + offset_step(training.ramp, *training.measure(np.outer(cfo, training.ramp)))
    return cfo


def iterate(
    training: Training, cfo: np.ndarray, e_step: EStep, phase_noise: PhaseNoise | None
) -> Estimate:
    """Lines 5 to 17, from `cfo`: phase noise, offset and channel in turn."""
    times, ramp = training.times, training.ramp
    theta, models = np.zeros((len(cfo), len(times))), np.zeros((len(cfo), 3))
    for iteration in range(ITERATIONS):
        phase = np.outer(cfo, ramp) + theta
        correlation, information = measured = training.measure(phase)
        if phase_noise is not None:
            models = given_models(phase_noise, len(cfo))
        elif iteration < _MODEL_STEPS:
            models = estimate_models(times, phase, correlation.imag, information, training.fft_len)
        before, theta = theta, e_step(times, theta, measured, models)
        cfo = cfo + offset_step(ramp, correlation * phasors(before - theta), information)
    return Estimate(cfo, theta, models, phase, measured)


@lru_cache(maxsize=4)
def _inverse_gram(fmt: FrameFormat) -> np.ndarray:
    """(Sᴴ·S)⁻¹ of (63) for the format's taps, transposed."""
    lags = np.subtract.outer(np.arange(fmt.channel_taps), np.arange(fmt.channel_taps))
    gram = np.fft.fft((np.abs(fmt.training[0]) ** 2).sum(axis=0))[lags]
    return np.linalg.inv(gram + _LOADING * gram[0, 0] * np.eye(len(gram))).astype(np.complex64)


def _estimate(
    frames: np.ndarray, fmt: FrameFormat, e_step: EStep, phase_noise: PhaseNoise | None
) -> dict[str, np.ndarray]:
    if len(fmt.users) != 1:
        raise InputError(f"the mmWave paper serves one user, not {len(fmt.users)}")
    r = np.ascontiguousarray(training_blocks(frames, fmt).swapaxes(1, 2), np.complex64)
    whitener = np.eye(r.shape[1], dtype=np.complex64) / r.std(axis=(1, 2), keepdims=True)
    training = Training(r.reshape(*r.shape[:2], -1, fmt.fft_len), fmt, whitener)
    return {"cfo": iterate(training, first_offsets(training), e_step, phase_noise).cfo[:, None]}
