"""Each frame's phase-noise model as (correlation, variance, floor): given, or estimated."""

from functools import cache

import numpy as np

from ... import _kernels
from ...channel.phase_noise import PhaseNoise

# Candidates: the variance that the phase gains over one FFT window, in rad², and for how many
# windows it stays correlated. The longer time stands in for a free-running oscillator.
_DIFFUSIONS = np.logspace(-6, 0, 9)
_CORRELATION_TIMES = np.array([1.0, 16.0])
_FIRST_GUESS = 0.02
# The slow part is judged from means over this many blocks a window.
_BLOCKS = 8


def given_models(phase_noise: PhaseNoise, frames: int) -> np.ndarray:
    return np.tile([phase_noise.correlation, phase_noise.variance, phase_noise.floor], (frames, 1))


def guessed_models(frames: int, fft_len: int) -> np.ndarray:
    """Strong noise, which lets a first step follow whatever there is."""
    return _models(np.ones(frames), np.full(frames, _FIRST_GUESS), 0.0, fft_len)


def estimate_models(
    times: np.ndarray, phase: np.ndarray, score: np.ndarray, information: np.ndarray, fft_len: int
) -> np.ndarray:
    """The models that best explain the phase measurements `phase + score / information`."""
    frames, size = len(phase), max(1, fft_len // _BLOCKS)
    floor, means, block_weights = _kernels.summarise_phase(phase, score, information, size)
    candidates = _candidates(fft_len)
    means, block_weights = (np.repeat(a, len(candidates), axis=0) for a in (means, block_weights))
    evidence = _kernels.smooth_phase(
        times[::size], means, np.zeros(means.shape, np.float32), block_weights,
        np.tile(candidates, (frames, 1)), True,
    )[1][3].reshape(frames, len(_CORRELATION_TIMES), -1)  # fmt: skip
    posterior = np.exp(evidence - evidence.max(axis=(1, 2), keepdims=True))
    posterior /= posterior.sum(axis=(1, 2), keepdims=True)
    diffusion = np.exp((posterior.sum(axis=1) * np.log(_DIFFUSIONS)).sum(axis=1))
    windows = np.exp((posterior.sum(axis=2) * np.log(_CORRELATION_TIMES)).sum(axis=1))
    return _models(windows, diffusion, np.maximum(floor - diffusion / fft_len / 2, 0), fft_len)


@cache
def _candidates(fft_len: int) -> np.ndarray:
    return _models(_CORRELATION_TIMES[:, None], _DIFFUSIONS, 0.0, fft_len).reshape(-1, 3)


def _models(
    windows: np.ndarray, diffusion: np.ndarray, floor: np.ndarray | float, fft_len: int
) -> np.ndarray:
    variance = diffusion * windows / 2
    models = np.empty((*variance.shape, 3))
    models[..., 0], models[..., 1], models[..., 2] = (
        np.exp(-1 / (windows * fft_len)),
        variance,
        floor,
    )
    return models
