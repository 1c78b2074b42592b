"""Finds grids whose pilots are too few to search for, or that have none."""

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np
import scipy.fft
import scipy.ndimage

from ...errors import InputError
from ...waveform.format import FrameFormat
from .history import History, NotYet, Position
from .prefixes import lag_products, levelled, moving_sum, over_symbols, prefix_starts

# The first few symbols propose starts, which all symbols and this many with pilots then judge.
_PROPOSING_SYMBOLS, _PILOT_SYMBOLS = 16, 32
# A score is bounded by the samples of prefix in a frame, and must be able to pass the threshold.
_FEWEST_SAMPLES = 48
_SPECTRA_AT_ONCE = 1 << 20
# The prefixes of several users show no one's offset, so each user's pilots get the best of these.
_USERS_CFOS = np.array([-1 / 3, 0, 1 / 3])


class PilotFinder:
    """The prefixes find the symbols. Pilots, and the frame's edges, tell which is the first.

    Each step takes the starts of one frame's length, of which at most one is true.
    """

    def __init__(self, fmt: FrameFormat, rate: float) -> None:
        self._format, self._starts = fmt, prefix_starts(fmt)
        if len(self._starts) * fmt.cp_len < _FEWEST_SAMPLES:
            raise InputError(
                "a grid with so few pilots is found by its cyclic prefixes, but they have under "
                f"{_FEWEST_SAMPLES} samples; add training or pilots, or give start and period"
            )
        self._threshold = -math.log(rate)
        self._margin = max(fmt.cp_len // 2, 2)
        self._lead = min(fmt.channel_taps - 1, fmt.cp_len) // 2
        # Places in a symbol at which no prefix lies. They show what chance can do.
        self._elsewhere = np.arange(1, 4) * fmt.symbol_len // 4
        self._pairs = _PilotPairs(fmt)
        power = (fmt.data + np.abs(fmt.reference.astype(complex)) ** 2).sum(axis=(0, 2))
        self._powers = power[power > 0]
        self.reset()

    def reset(self) -> None:
        self._cursor = -self._margin

    @property
    def oldest(self) -> int:
        return self._cursor - self._lead

    def next(self, history: History) -> list[Position]:
        fmt = self._format
        count = fmt.frame_len - self._margin
        try:
            while self._cursor < history.end:
                end = self._cursor + count + fmt.frame_len + fmt.symbol_len
                best = self._best_start(levelled(history.need(self._cursor, end)), count)
                if best is None:
                    self._cursor += count
                elif best[0] > fmt.symbol_len:  # It may overlap a frame that starts later still.
                    self._cursor += best[0] - self._margin
                elif not best[1]:
                    self._cursor += count
                else:
                    start = self._cursor + best[0]
                    self._cursor = start + count
                    return [Position(start, start - self._lead)]
        except NotYet:
            pass
        return []

    def _best_start(self, samples: np.ndarray, count: int) -> tuple[int, bool] | None:
        """The likeliest of the first `count` starts, and whether a whole frame lies there."""
        fmt, starts = self._format, self._starts
        products = lag_products(samples, fmt.fft_len, len(fmt.users))
        sizes = np.linalg.norm(products, axis=1)
        products -= products.mean(axis=0) * (sizes / (sizes.mean() + 1e-30))[:, None]  # tones
        # Every symbol counts equally, so that a strong frame cannot hide its weak neighbour.
        levels = moving_sum(sizes, fmt.cp_len) + 1e-9
        prefixes = moving_sum(products, fmt.cp_len) / levels[:, None]
        first = np.linalg.norm(over_symbols(prefixes, starts[:_PROPOSING_SYMBOLS], count), axis=1)
        peaks = np.flatnonzero(first == scipy.ndimage.maximum_filter1d(first, fmt.symbol_len))
        peaks = peaks[np.diff(peaks, prepend=-fmt.symbol_len) > fmt.symbol_len // 2]  # plateaus
        places = peaks[:, None] + starts
        sums = prefixes[places].sum(axis=1)
        in_white_noise = (moving_sum(sizes**2, fmt.cp_len)[places] / levels[places] ** 2).sum(1)
        measured = (np.abs(prefixes[places[..., None] + self._elsewhere]) ** 2).sum(axis=(1, 2, 3))
        variance = np.maximum(in_white_noise, measured / len(self._elsewhere))
        found = np.linalg.norm(sums, axis=1) ** 2 > self._threshold * variance
        if not found.any():
            return None
        places, sums = places[found], sums[found]
        peaks, coherence = places[:, 0] - starts[0], np.linalg.norm(sums, axis=1) / len(starts)
        cfos = np.angle(sums.T) / (2 * np.pi) if len(fmt.users) == 1 else _USERS_CFOS[:, None]
        pilots = self._pairs.agreement(samples, peaks, cfos * np.ones(len(peaks)))
        score = coherence * len(starts) * fmt.cp_len + pilots * self._pairs.count
        # Among starts that differ by less than half a prefix, as in an endless run, take the first.
        best = int((score >= score.max() - fmt.cp_len * coherence.max() / 2).argmax())
        power = levels[places[best]] / self._powers
        whole = min(power[0], power[-1]) > np.median(power) / 4
        return int(peaks[best]), bool(whole and pilots[best] > coherence[best] / 2)


class _PilotPairs:
    """Each pilot with the next on its carrier, and the next in its symbol.

    Pairs that lie equally far apart are turned alike by delay and offset, and so form a group.
    """

    def __init__(self, fmt: FrameFormat) -> None:
        self._fft_len = fmt.fft_len
        symbols = np.flatnonzero(fmt.reference.any(axis=(0, 2)))[:_PILOT_SYMBOLS]
        times = fmt.body_starts[symbols] - fmt.cp_len // 2
        self._windows = times[:, None] + np.arange(fmt.fft_len)
        groups = defaultdict(list)
        for user, grid in enumerate(fmt.reference[:, symbols]):
            cells = np.argwhere(grid)
            for order in cells, cells[np.lexsort(cells.T)]:
                for a, b in pairwise(map(tuple, order)):
                    if a[0] == b[0] or a[1] == b[1]:
                        turn = np.exp(1j * (np.angle(grid[a]) - np.angle(grid[b])))
                        groups[user, times[b[0]] - times[a[0]], b[1] - a[1]].append((*a, *b, turn))
        pairs = np.array([pair for group in groups.values() for pair in group]).reshape(-1, 5)
        self.count = len(pairs)
        self._cells, self._turns = pairs[:, :4].real.astype(int).T, pairs[:, 4]
        self._group_starts = np.cumsum([0, *map(len, groups.values())])[:-1]

    def agreement(self, samples: np.ndarray, starts: np.ndarray, cfos: np.ndarray) -> np.ndarray:
        """For each start, from 0 to 1: how well the pairs of each group agree, at the best of
        `cfos` (any, starts).
        """
        if not self.count:
            return np.ones(len(starts))
        parts = -(-len(starts) * self._windows.size * samples.shape[1] // _SPECTRA_AT_ONCE)
        batches = np.array_split(np.arange(len(starts)), min(parts, len(starts)))
        sums = [
            np.concatenate([self._group_sums(samples, starts[n], cfo[n]) for n in batches])
            for cfo in cfos
        ]
        return np.max(sums, axis=0).sum(axis=1) / self.count

    def _group_sums(self, samples: np.ndarray, starts: np.ndarray, cfo: np.ndarray) -> np.ndarray:
        turns = np.exp(-2j * np.pi * np.outer(cfo, np.arange(self._fft_len)) / self._fft_len)
        windows = samples.take(starts[:, None, None] + self._windows, axis=0)
        spectra = scipy.fft.fft(windows * turns[:, None, :, None].astype(np.complex64), axis=2)
        a, b = (
            spectra[:, symbols, carriers] for symbols, carriers in self._cells.reshape(2, 2, -1)
        )
        sizes = np.linalg.norm(a, axis=2) * np.linalg.norm(b, axis=2) + 1e-20
        products = (a.conj() * b).sum(axis=2) * self._turns / sizes
        return np.abs(np.add.reduceat(products, self._group_starts, axis=1))
