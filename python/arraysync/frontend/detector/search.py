"""Tests whether the known signal is present, at a false-alarm rate that no noise changes.

Behind a short channel, nearby carriers have nearly the same gain on every antenna. So the products
of nearby carriers, summed over antennas and stripped of the training, add up in phase. The cost of
the products does not grow with the users, and their sizes tell how the sum spreads under noise.
"""

import math
from typing import NamedTuple

import numpy as np

from ... import _kernels
from .known import KnownSignal, Piece
from .onset import DUE_SHARE

_LAGS = np.arange(1, _kernels.SEARCH_LAGS + 1)
_FINE_CFOS = np.array([-0.375, -0.125, 0.125, 0.375])
# However many false alarms are allowed, being due lowers the threshold no further than this.
_LEAST_DUE = 9.0
# This share of the threshold earns a closer look: the scan's grid costs a frame some of its score.
_TRIGGER_SHARE = 0.47
# Independent chances that noise gets in a window's length, for each test and carrier shift.
_LOOKS = 6.0
# With its true limit, the beta law understates the far tail for few carriers.
_LIMIT_MARGIN = 6.0
_TABLE_ENTRIES = 1 << 16


class Hit(NamedTuple):
    score: float
    centre: int  #: where the frame would start if its paths were all at their centre of power
    cfo: float
    start: int  #: the start that was tried


class _Bank:
    """The tests of each user alone and of all together, in the kernel's form."""

    def __init__(self, known: KnownSignal, pieces: list[Piece], windows: list[int]) -> None:
        self.stride = known.stride
        distances = _LAGS * known.stride
        # How alike carriers are at each distance, for paths that spread over `channel_taps`.
        spread = min(known.format.channel_taps / known.length, 0.5 / known.stride)
        likeness = 1 / (1 + (1.5 * distances * spread) ** 2)
        likeness[2 * distances >= known.length] = 0
        tests: dict[int, dict[int, np.ndarray]] = {}
        for piece, window in zip(pieces, windows, strict=True):
            above = np.stack([np.roll(piece.spectrum, -step) for step in distances], axis=1)
            pattern = likeness / max(likeness[0], 1e-9) * above.conj() * piece.spectrum[:, None]
            for test in (piece.user, -1):
                terms = tests.setdefault(test, {})
                terms[window] = terms.get(window, 0) + pattern
        if len(tests) == 2:
            del tests[-1]
        patterns: dict[bytes, tuple[int, np.ndarray]] = {}
        rows = []
        for test, terms in tests.items():
            for window, pattern in terms.items():
                key = (pattern.round(5) + 0j).tobytes()
                rows.append((test, patterns.setdefault(key, (len(patterns), pattern))[0], window))
        self.tests = len(tests)
        self.terms = np.array(rows, np.int32)
        self.products = np.array([pattern for _, pattern in patterns.values()], np.complex64)
        self.shapes = np.array([self._shape(p) for _, p in patterns.values()], np.float32)

    def _shape(self, pattern: np.ndarray) -> tuple[float, float]:
        """The sum's skewness for random phases, which triangles of carriers cause; its limit."""
        third = sum(
            np.vdot(pattern[:, a + b - 1], pattern[:, a - 1] * np.roll(pattern[:, b - 1], -shift))
            for a, shift in zip(_LAGS, _LAGS * self.stride, strict=True)
            for b in _LAGS[: len(_LAGS) - a]
        )
        spread = max(float(np.linalg.norm(pattern)) / math.sqrt(2), 1e-10)
        return 1.5 * np.real(third) / spread**3, _LIMIT_MARGIN + np.abs(pattern).sum() / spread

    def score(
        self,
        samples: np.ndarray,
        positions: np.ndarray,
        cycles: np.ndarray,
        shifts: int,
        probes: int,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        patterns = (self.products, self.shapes, self.terms, self.stride)
        return _kernels.score_training(samples, positions, cycles, *patterns, shifts, probes)


class TrainingSearch:
    """`scan` tries starts on a coarse grid, and `look` takes a close look at one."""

    def __init__(self, known: KnownSignal, antennas: int, max_cfo: float, rate: float) -> None:
        fmt = known.format
        #: Samples between the starts that `scan` tries.
        self.hop = fmt.symbol_len // 2 if fmt.training_symbols else known.length // 4
        self._cfos = np.array([-0.25, 0.25])
        self._delay_step = known.length / known.stride / _kernels.SEARCH_DELAYS
        self._shift_cfo = fmt.fft_len / known.length
        self._shifts = max(math.ceil(max_cfo / self._shift_cfo - 0.5), 0)
        if len(fmt.users) == 1 and antennas > 2 and fmt.training_symbols:
            # On a moving array, Doppler adds to the offset.
            self._shifts = max(self._shifts, 1)
        # Offsets are counted in the window's own carriers.
        cycles = 1 / known.length

        offsets = sorted({piece.offset for piece in known.pieces})
        windows = [len(_FINE_CFOS) * offsets.index(piece.offset) for piece in known.pieces]
        self._fine = _Bank(known, known.pieces, windows)
        self._fine_positions = np.repeat(offsets, len(_FINE_CFOS)).astype(np.int64)
        self._fine_cycles = np.tile(_FINE_CFOS * cycles, len(offsets)).astype(np.float32)

        hops = [round((piece.offset - offsets[0]) / self.hop) for piece in known.pieces]
        on_grid = [
            known.piece(piece.user, offsets[0] + count * self.hop)
            for piece, count in zip(known.pieces, hops, strict=True)
        ]
        self._coarse = _Bank(known, on_grid, [count * len(self._cfos) for count in hops])
        self._extra_hops = max(hops)
        columns = len(self._coarse.products) * (2 * self._shifts + 1) * len(self._cfos)
        #: The most starts for one `scan`.
        self.most_starts = max(min(_TABLE_ENTRIES // columns, (1 << 19) // antennas // self.hop), 8)
        grid = offsets[0] + self.hop * np.arange(self.most_starts + self._extra_hops)
        self._positions = np.repeat(grid, len(self._cfos)).astype(np.int64)
        self._cycles = np.tile(self._cfos * cycles, len(grid)).astype(np.float32)
        #: Samples from a start to the end of its last window.
        self.reach = int(max(offsets[-1], grid[self._extra_hops])) + known.length

        choices = math.log(self._fine.tests * (2 * self._shifts + 1))
        single = math.log(_LOOKS * known.stride / known.length / rate)
        self.threshold = single + choices
        #: The score that is enough where a frame is due for other reasons.
        self.due_threshold = min(max(DUE_SHARE * single, _LEAST_DUE), single) + choices
        self._trigger = max(_TRIGGER_SHARE * single, 3.5) + choices

    def scan(self, samples: np.ndarray, first: int, starts: int) -> list[Hit]:
        """The promising ones of `starts` starts from `samples[0]`, which is sample `first`."""
        per_start = len(self._cfos)
        windows = (starts + self._extra_hops) * per_start
        grid = self._positions[:windows], self._cycles[:windows]
        found = self._coarse.score(samples, *grid, self._shifts, starts * per_start)
        return [
            self._hit(found, probe, first + probe // per_start * self.hop, self._cfos)
            for probe in np.flatnonzero(found[0] > self._trigger).tolist()
        ]

    def look(self, samples: np.ndarray, first: int) -> Hit:
        """The evidence for a frame centred near `samples[0]`, numbered `first`."""
        grid = self._fine_positions, self._fine_cycles
        found = self._fine.score(samples, *grid, self._shifts, len(_FINE_CFOS))
        return self._hit(found, int(found[0].argmax()), first, _FINE_CFOS)

    def _hit(self, found: tuple[np.ndarray, ...], probe: int, start: int, cfos: np.ndarray) -> Hit:
        score, delay, shift = (values.item(probe) for values in found)
        cfo = (cfos.item(probe % len(cfos)) + shift) * self._shift_cfo
        return Hit(score, start + round(delay * self._delay_step), cfo, start)
