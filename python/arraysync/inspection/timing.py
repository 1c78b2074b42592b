"""Bursts, and the OFDM symbol that the cyclic prefixes show."""

from typing import NamedTuple

import numpy as np
import scipy.fft

# Power is averaged over this many samples. One channel of noise then spreads over about 3 dB.
_SMOOTHING, _LEAST_BURST_DB = 48, 5
_SHORTEST_FFT = 12
_LONGEST_PREFIX = 0.55
# In standard deviations of what a signal without prefixes would give.
_SIGNIFICANT = 4


class Bursts(NamedTuple):
    starts: np.ndarray
    ends: np.ndarray
    contrast_db: float  #: their power over that between them

    def quiet(self, samples: int) -> np.ndarray:
        """True between bursts, and clear of their edges."""
        mask = np.ones(samples, bool)
        for start, end in zip(self.starts, self.ends, strict=True):
            mask[max(start - 8, 0) : end + 8] = False
        return mask


class Symbol(NamedTuple):
    """In samples of the recording, which need not be whole."""

    fft_len: float
    period: float

    @property
    def cp_len(self) -> float:
        return self.period - self.fft_len


def smoothed_power(samples: np.ndarray) -> np.ndarray:
    return _moving_mean(np.mean(abs(samples) ** 2, axis=1), _SMOOTHING)


def _moving_mean(values: np.ndarray, length: int) -> np.ndarray:
    padded = np.pad(values.astype(float), (length // 2 + 1, (length - 1) // 2), "reflect")
    sums = np.cumsum(padded)
    return (sums[length:] - sums[:-length]) / length


def find_bursts(samples: np.ndarray) -> Bursts | None:
    """None if the power is steady."""
    power = smoothed_power(samples)
    level = 10 * np.log10(np.maximum(power, 1e-9 * power.max()))
    floor, top = np.percentile(level, [1, 99.9])
    if top - floor < _LEAST_BURST_DB:
        return None
    loud = level > (floor + top) / 2
    inside, between = np.median(level[loud]), np.median(level[~loud])
    if inside - between < _LEAST_BURST_DB - 2:
        return None
    # The average stretches a burst by as much as the threshold lies below half of its power.
    threshold = (inside + between) / 2
    edges = np.flatnonzero(np.diff(level > threshold, prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2]
    apart = starts[1:] - ends[:-1] >= _SMOOTHING // 4
    starts, ends = starts[np.r_[True, apart]], ends[np.r_[apart, True]]
    share = 1 / (1 + 10 ** ((inside - between) / 20))
    stretch = round(_SMOOTHING * (0.5 - share))
    kept = ends - starts > 2 * stretch + _SMOOTHING
    # A stub at either end is a piece of a burst, or the ringing of a tone that was taken out.
    stub = ends - starts < np.median(ends - starts) / 2
    kept &= ~(stub & ((starts == 0) | (ends == len(samples))))
    if not kept.any():
        return None
    return Bursts(starts[kept] + stretch, ends[kept] - stretch, float(inside - between))


def refine_peak(correlation: np.ndarray, peak: int, reach: int = 16, steps: int = 256) -> float:
    """Where a circular, band-limited `correlation` is largest, within a sample of `peak`."""
    near, fine = np.arange(-reach, reach + 1), np.linspace(-1, 1, 2 * steps + 1)[:, None]
    weights = np.sinc(near - fine) * np.cos(np.pi * (near - fine) / (2 * reach + 2)) ** 2
    return peak + float(
        fine[abs(weights @ correlation[(peak + near) % len(correlation)]).argmax(), 0]
    )


def autocorrelation(rows: np.ndarray) -> np.ndarray:
    """Along the last axis, and summed over the others."""
    size = scipy.fft.next_fast_len(2 * rows.shape[-1])
    power = abs(scipy.fft.fft(rows, size)) ** 2
    return scipy.fft.ifft(power.reshape(-1, size).sum(axis=0))


def find_symbol(samples: np.ndarray) -> Symbol | None:
    """A prefix repeats one FFT length later, and does so once in every symbol period."""
    correlation = autocorrelation(samples.T)
    size = abs(correlation[: len(samples) // 4])
    lags = 1 + np.flatnonzero((size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:]))
    lags = lags[lags >= _SHORTEST_FFT]
    # Training and pilots repeat from frame to frame, so long lags have peaks of their own.
    octaves = np.log2(lags).astype(int)
    best = [lags[octaves == n][np.argsort(-size[lags[octaves == n]])[:2]] for n in set(octaves)]
    ranked = sorted((int(lag) for pair in best for lag in pair), key=lambda lag: -size[lag])
    for lag in ranked:
        around = np.median(size[max(lag - 32, 1) : lag + 33])
        if size[lag] > _SIGNIFICANT * around and (period := _period(samples, lag)):
            return Symbol(refine_peak(correlation, lag), period)
    return None


def _period(samples: np.ndarray, lag: int) -> float | None:
    """The products at `lag` are a train of pulses, whose own correlation is one of triangles."""
    products = np.sum(samples[lag:] * samples[:-lag].conj(), axis=1)
    train = autocorrelation(products).real[: len(products)]
    power = abs(products) ** 2
    deviation = np.sqrt(power[lag:] @ power[:-lag] / 2)
    longest = lag + int(_LONGEST_PREFIX * lag)
    rough = _moving_mean(train[: 3 * lag], max(lag // 32, 1))
    peak = lag + 1 + int(rough[lag + 1 : longest + 1].argmax())
    # A triangle ends one prefix from its top. One at the lag itself is a frame that repeats.
    valley = max(rough[lag], rough[peak // 2], rough[3 * peak // 2])
    if peak == longest or rough[peak] - valley < max(
        _SIGNIFICANT * deviation / np.sqrt(max(lag // 32, 1)), valley
    ):
        return None
    # Later triangles give the period more finely, for as long as they lie within a burst.
    period, reach, count, first = float(peak), max((peak - lag) // 2, 1), 1, 0.0
    while (centre := round(count * period)) + 3 * reach < len(train):
        smooth = np.convolve(
            train[centre - 2 * reach : centre + 2 * reach + 1], np.hanning(2 * reach + 1), "valid"
        )
        top = int(smooth.argmax())
        if not 0 < top < 2 * reach or smooth[top] < 0.6 * first:
            break
        first = first or smooth[top]
        before, at, after = smooth[top - 1 : top + 2]
        period = (centre - reach + top + (after - before) / (2 * (2 * at - before - after))) / count
        count *= 2
    return float(period)
