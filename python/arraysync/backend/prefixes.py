"""Holds a fit against the cyclic prefixes, which repeat whatever the training or the offset."""

from typing import NamedTuple

import numpy as np
import scipy.ndimage

from ..algebra import row_energy
from ..waveform.format import FrameFormat
from .records import Frames

#: The prefixes contradict a fit that leaves so many times more noise than they do. It is void if it
#: also explains less than this share of the training, or has another timing.
_CONTRADICTED, _LEAST_SHARE = 2, 0.75
_FALSE_ALARM = 1e-6
_MOST_SYMBOLS = 64


class PrefixVerdict(NamedTuple):
    """Each field is (frames,)."""

    contradicted: np.ndarray  #: there is OFDM of these lengths that the fit does not explain
    doubted: np.ndarray  #: far more of it
    void: np.ndarray


def check_prefixes(
    fmt: FrameFormat, frames: Frames, noise_share: np.ndarray, wanted: np.ndarray | None = None
) -> PrefixVerdict:
    """Of a fit that leaves `noise_share` of the power over, in the `wanted` frames."""
    wanted = np.ones(len(frames), bool) if wanted is None else wanted
    excess, mistimed = np.zeros(len(frames)), np.zeros(len(frames), bool)
    length = min(max(fmt.cp_len + 1 - fmt.channel_taps, fmt.cp_len // 2), fmt.fft_len // 2)
    if wanted.any() and length and fmt.symbol_count > 2:
        repeats, count = _repeats(fmt, frames.samples[wanted], length)
        best, trials = repeats.max(axis=1), fmt.symbol_len / length
        # A tone repeats at every timing.
        clear = (best**2 * count > np.log(trials / _FALSE_ALARM)) & (repeats.min(axis=1) < best / 2)
        allowed = (1 - best + 1e-4) * (1 + 4 / np.sqrt(count))
        excess[wanted] = np.where(clear, noise_share[wanted] / allowed, 0)
        mistimed[wanted] = repeats[:, fmt.symbol_len - 1] < best / 2
    contradicted = excess > _CONTRADICTED
    void = contradicted & (mistimed | (noise_share > 1 - _LEAST_SHARE))
    return PrefixVerdict(contradicted, void | (excess > _CONTRADICTED**2), void)


def _repeats(fmt: FrameFormat, samples: np.ndarray, length: int) -> tuple[np.ndarray, int]:
    """The correlation (frames, timings) of `length` samples with those one FFT later, and how many
    each sums. The last timing is that of the prefixes' ends."""
    n, starts = fmt.fft_len, fmt.body_starts[1 : _MOST_SYMBOLS + 1]
    places = starts[:, None] + np.arange(-fmt.symbol_len, 0)
    samples = samples[:, : places.max() + n + 1]
    powers = row_energy(samples)
    products = (samples[:, :-n, None].conj() @ samples[:, n:, :, None])[..., 0, 0]
    sums = [x.take(places, axis=1).sum(axis=1) for x in (products, powers[:, :-n] + powers[:, n:])]
    together, total = (
        scipy.ndimage.uniform_filter1d(x, length, mode="wrap", origin=(length - 1) // 2)
        for x in sums
    )
    return 2 * np.abs(together) / total, len(starts) * length
