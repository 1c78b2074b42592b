"""The search kernel's tests: of each user alone, and of all together."""

import math
from collections.abc import Sequence

import numpy as np

from ... import _kernels
from .reference import ReferenceSignal, ReferenceSymbol, coherence

_LAGS = np.arange(1, _kernels.SEARCH_LAGS + 1)
# With its true limit, the beta law understates the far tail where carriers are few.
_LIMIT_MARGIN = 6.0
# A rough bank uses no more antennas than this.
_ROUGH_ANTENNAS = 64


#: A pattern, and the window that it lies in.
_Term = tuple[int, np.ndarray]


def _joined(terms: list[_Term]) -> list[_Term]:
    windows = sorted({window for window, _ in terms})
    return [(at, np.sum([p for window, p in terms if window == at], axis=0)) for at in windows]


def _key(pattern: np.ndarray) -> bytes:
    return (pattern.round(5) + 0j).tobytes()


def _lag_factors(pattern: np.ndarray, base: np.ndarray) -> np.ndarray | None:
    """What turns each lag of `base` into that of `pattern`, if their symbols differ by a delay."""
    factors = (base.conj() * pattern).sum(axis=0) / ((np.abs(base) ** 2).sum(axis=0) + 1e-30)
    return factors if np.allclose(base * factors, pattern, atol=1e-4) else None


class PatternBank:
    """Each of `variants` is a list of symbols, which lie in the probe's `windows`, one for each.

    Patterns are also tried up to `shifts` carriers higher and lower. A `rough` bank is quicker: its
    sums are the same, but their spread under noise is only estimated.
    """

    def __init__(
        self,
        reference: ReferenceSignal,
        variants: Sequence[Sequence[ReferenceSymbol]],
        windows: Sequence[int],
        antennas: int,
        shifts: int,
        rough: bool = False,
    ) -> None:
        self._stride, self._shifts = reference.stride, shifts
        self._group_step = -(-antennas // _ROUGH_ANTENNAS) if rough else 1
        distances = _LAGS * reference.stride
        self._above = (np.arange(reference.length)[:, None] + distances) % reference.length
        self._likeness = coherence(
            reference.length, reference.stride, reference.format.channel_taps
        )
        tests: list[list[_Term]] = []
        spectra: dict[bytes, np.ndarray] = {}
        for symbols in variants:
            by_user: dict[int, list[_Term]] = {}
            for (user, _, spectrum), window in zip(symbols, windows, strict=True):
                pattern = self._pattern(spectrum)
                by_user.setdefault(user, []).append((window, pattern))
                spectra.setdefault(_key(pattern), spectrum)
            tests += by_user.values()
            if len(by_user) > 1:
                # Adding the users' sums is free, but takes their noise as independent.
                together = [term for terms in by_user.values() for term in terms]
                tests.append(together if rough else _joined(together))
        # Users who take turns with one sequence share their patterns.
        distinct: dict[bytes, tuple[int, np.ndarray]] = {}
        rows = [
            (test, distinct.setdefault(_key(pattern), (len(distinct), pattern))[0], window)
            for test, terms in enumerate(tests)
            for window, pattern in terms
        ]
        self.tests, self.patterns = len(tests), len(distinct)
        self._terms = np.array(rows, np.int32)
        self._products = np.array([pattern for _, pattern in distinct.values()], np.complex64)
        self._shapes = np.array([self._shape(p) for _, p in distinct.values()], np.float32)
        self._symbols = None
        if (
            rough
            and reference.stride == 1
            and reference.length.bit_count() == 1
            and reference.length >= 32
        ):
            self._symbols = self._as_symbols([spectra[key] for key in distinct], antennas)
        #: Whether it makes use of being rough. One user on many antennas has too little to gain.
        self.estimates = rough and (self._symbols is not None or len(set(windows)) < len(windows))

    def _pattern(self, spectrum: np.ndarray) -> np.ndarray:
        return self._likeness * spectrum[self._above].conj() * spectrum[:, None]

    def _as_symbols(
        self, spectra: list[np.ndarray], antennas: int
    ) -> tuple[np.ndarray, ...] | None:
        """The kernel's `SearchSymbols` for the patterns of `spectra`, if they save time."""
        symbols: list[np.ndarray] = []
        of_pattern, lag_weights = [], []
        for spectrum in spectra:
            pattern = self._pattern(spectrum)
            for number, symbol in enumerate([*symbols, spectrum]):
                if (factors := _lag_factors(pattern, self._pattern(symbol))) is not None:
                    of_pattern.append(number)
                    lag_weights.append(self._likeness * factors)
                    break
            if of_pattern[-1] == len(symbols):
                symbols.append(spectrum)
        # A transform takes about as long as one antenna's products, or one pattern's sums.
        transforms, tries = antennas * len(symbols), 2 * self._shifts + 1
        if antennas > _kernels.SEARCH_GROUP or (transforms - len(spectra)) * tries > antennas + 1:
            return None
        return (
            np.array(symbols, np.complex64),
            np.array(of_pattern, np.int32),
            np.array(lag_weights, np.complex64),
        )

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
        least_score: float = 0.0,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each probe's score, delay and carrier shift, as `score_training` defines them."""
        bank = (self._products, self._shapes, self._terms, self._stride, self._shifts)
        options = (self._group_step, probes, least_score, self.estimates, self._symbols)
        return _kernels.score_training(samples, positions, cycles, *bank, *options)
