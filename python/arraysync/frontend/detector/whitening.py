"""Whitens the stream in space and frequency, so that frames can be found under interference.

The filter is a multichannel linear predictor, whose error is scaled to unit covariance. It is
causal and of minimum phase, so it does not move a frame's first path.
"""

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from ... import _kernels
from .history import History

#: One filter serves this many samples. It is fitted to the last ones before them.
BLOCK = 8192
_FITTED = 512
#: This many of those are tested for interference.
TESTED: int = _kernels.SIGN_SAMPLES
# A fit of this many weights costs under 0.5 dB. Larger arrays have room to null by direction alone.
_WEIGHTS, _HIGHEST_ORDER, _MOST_ANTENNAS = 48, 16, 64
# Single precision carries no null deeper than this.
_LOADING = 1e-8


class Whitener:
    """A filter for each block of the stream that interference precedes. Noise gets none."""

    def __init__(self, antennas: int) -> None:
        self._antennas = np.linspace(0, antennas - 1, min(antennas, _MOST_ANTENNAS), dtype=int)
        self._order = min(max(_WEIGHTS // antennas - 1, 0), _HIGHEST_ORDER)
        self.reset()

    def reset(self) -> None:
        #: No block that begins before this sample has a filter.
        self.first = 0
        self._interfered: dict[int, bool] = {}
        self._filters: dict[int, Filter] = {}

    def pause(self, sample: int) -> int:
        """A frame was undisturbed at `sample`, so whatever is strong there is not in its way.

        Gives the sample at which filters resume, or 0 if that has not changed.
        """
        before, self.first = self.first, max((sample // BLOCK + 2) * BLOCK, self.first)
        return self.first if self.first > before else 0

    def release(self, oldest: int) -> int:
        """Forget the blocks before sample `oldest`. Gives the oldest sample still needed."""
        oldest -= self._order
        block = self._block(max(oldest, self.first))
        if self._interfered and min(self._interfered) < block:
            self._interfered = {n: found for n, found in self._interfered.items() if n >= block}
            self._filters = {n: found for n, found in self._filters.items() if n >= block}
        settled = block in self._filters or self._interfered.get(block) is False
        return min(oldest, (block + settled) * BLOCK - _FITTED)

    def is_interfered(self, history: History, block: int) -> bool:
        if block not in self._interfered:
            self._interfered[block] = _holds_interference(self._before(history, block, TESTED))
        return self._interfered[block]

    def next_part(self, history: History, first: int, end: int) -> tuple[int, "Filter | None"]:
        """How far towards `end` the samples from `first` on have one filter, or none; and which."""
        for block in range(self._block(max(first, self.first)), self._block(end - 1) + 1):
            if self.is_interfered(history, block):
                break
        else:
            return end, None
        if block != self._block(first):
            return block * BLOCK, None
        if block not in self._filters:
            samples = self._before(history, block, _FITTED)
            self._filters[block] = Filter(samples, self._antennas, self._order)
        return min(end, (block + 1) * BLOCK), self._filters[block]

    def filter_at(self, history: History, sample: int) -> "Filter | None":
        return self.next_part(history, sample, sample + 1)[1]

    @staticmethod
    def _block(sample: int) -> int:
        return max(sample, 0) // BLOCK

    @staticmethod
    def _before(history: History, block: int, count: int) -> np.ndarray:
        """Nothing precedes the first block, so its own first samples serve."""
        end = max(block * BLOCK, count)
        return history.need(end - count, end)


class Filter:
    """Makes `samples` (any, antennas) white, on the chosen `antennas`, with up to this `order`."""

    def __init__(self, samples: np.ndarray, antennas: np.ndarray, order: int) -> None:
        self.order, self._antennas, width = order, antennas, len(antennas)
        samples = _finite(samples[:, antennas]).astype(complex)
        stacked = self._stacked(samples - samples.mean(axis=0))
        covariance = stacked.T @ stacked.conj() / len(stacked)
        covariance += np.eye(len(covariance)) * (_LOADING * covariance.diagonal().real.max())
        # Each block of rows of the inverse Cholesky factor whitens a snapshot, given those before.
        factor = np.linalg.cholesky(covariance)
        # The order of minimum description length, since idle weights only smear the channel.
        misfit = 2 * len(stacked) * np.log(factor.diagonal().real).reshape(-1, width).sum(axis=1)
        self.order = int((misfit + width**2 * np.log(len(stacked)) * np.arange(order + 1)).argmin())
        size = (self.order + 1) * width
        factor, newest = factor[:size, :size], np.eye(size)[:, -width:]
        weights = scipy.linalg.solve_triangular(factor, newest, lower=True, trans="T")
        self._weights = (weights / np.abs(weights).max()).astype(np.complex64)

    def _stacked(self, samples: np.ndarray) -> np.ndarray:
        """Each snapshot in one row with the `order` before it."""
        if not self.order:
            return samples
        width = samples.shape[1]
        return sliding_window_view(samples.ravel(), (self.order + 1) * width)[::width].copy()

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """The output for all but the first `order` samples."""
        if samples.shape[1] > len(self._antennas):
            samples = samples[:, self._antennas]
        with np.errstate(all="ignore"):
            return self._stacked(_finite(samples)) @ self._weights


class _Whitened(History):
    def __init__(self, history: History, whiten: Filter) -> None:
        vars(self).update(vars(history))
        self._whiten = whiten

    def read(self, first: int, end: int) -> np.ndarray:
        order = self._whiten.order
        samples = self._whiten(super().read(first - order, end))
        # The filter rings where the stream begins and ends, far above what it lets through.
        samples[: max(order - first, 0)] = samples[max(self.end - first, 0) :] = 0
        return samples


def whitened(history: History, whiten: Filter | None) -> History:
    """A view of `history` as it is now, through a filter if there is one."""
    return history if whiten is None else _Whitened(history, whiten)


def _finite(samples: np.ndarray) -> np.ndarray:
    finite = np.isfinite(samples)
    return samples if finite.all() else np.where(finite, samples, 0)


def _holds_interference(samples: np.ndarray) -> bool:
    """Whether something has at least the power of the noise.

    A narrow interferer then lifts the spectrum's mean to twice its median, and a wide one gives
    two antennas a squared coherence of a quarter. The edges of a radio's filter do neither.
    """
    peakiness, coherence = _kernels.interference_signs(samples)
    return bool(peakiness > 2 or coherence > 0.25 + 1 / _kernels.SIGN_SEGMENTS)
