"""The search kernel's tests: of each user alone, and of all together."""

import math
from collections.abc import Sequence

import numpy as np

from ... import _kernels
from .known import KnownSignal, Piece

_LAGS = np.arange(1, _kernels.SEARCH_LAGS + 1)
# With its true limit, the beta law understates the far tail where carriers are few.
_LIMIT_MARGIN = 6.0


class PatternBank:
    """Each of `variants` is a list of pieces, which lie in the probe's `windows`, one for each."""

    def __init__(
        self, known: KnownSignal, variants: Sequence[Sequence[Piece]], windows: Sequence[int]
    ) -> None:
        self._stride = known.stride
        distances = _LAGS * known.stride
        self._above = (np.arange(known.length)[:, None] + distances) % known.length
        # How alike carriers are at each distance, for paths that spread over `channel_taps`.
        spread = min(known.format.channel_taps / known.length, 0.5 / known.stride)
        likeness = (2 * distances < known.length) / (1 + (1.5 * distances * spread) ** 2)
        tests: list[dict[int, np.ndarray]] = []
        for pieces in variants:
            by_user: dict[int | None, dict[int, np.ndarray]] = {}
            for (user, _, spectrum), window in zip(pieces, windows, strict=True):
                pattern = likeness * spectrum[self._above].conj() * spectrum[:, None]
                for terms in (by_user.setdefault(user, {}), by_user.setdefault(None, {})):
                    terms[window] = terms.get(window, 0) + pattern
            if len(by_user) == 2:
                del by_user[None]
            tests += by_user.values()
        # Users who take turns with one sequence share their patterns.
        distinct: dict[bytes, tuple[int, np.ndarray]] = {}
        rows = []
        for test, terms in enumerate(tests):
            for window, pattern in terms.items():
                key = (pattern.round(5) + 0j).tobytes()
                rows.append((test, distinct.setdefault(key, (len(distinct), pattern))[0], window))
        self.tests, self.patterns = len(tests), len(distinct)
        self._terms = np.array(rows, np.int32)
        self._products = np.array([pattern for _, pattern in distinct.values()], np.complex64)
        self._shapes = np.array([self._shape(p) for _, p in distinct.values()], np.float32)

    def _shape(self, pattern: np.ndarray) -> tuple[float, float]:
        """The sum's skewness for random phases, which triangles of carriers cause; its limit."""
        third = sum(
            np.vdot(pattern[:, lag:], pattern[:, lag - 1 : lag] * pattern[above, :-lag]).real
            for lag, above in zip(_LAGS, self._above.T, strict=True)
        )
        spread = max(float(np.linalg.norm(pattern)) / math.sqrt(2), 1e-10)
        return 1.5 * third / spread**3, _LIMIT_MARGIN + np.abs(pattern).sum() / spread

    def score(
        self,
        samples: np.ndarray,
        positions: np.ndarray,
        cycles: np.ndarray,
        probes: int,
        shifts: int,
        group_step: int = 1,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each probe's score, delay and carrier shift, as `score_training` defines them."""
        bank = (self._products, self._shapes, self._terms, self._stride, shifts, group_step)
        return _kernels.score_training(samples, positions, cycles, *bank, probes)
