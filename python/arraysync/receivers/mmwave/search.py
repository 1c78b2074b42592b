"""The first estimate of the offset: line 2 of Algorithm 1, on a grid."""

import numpy as np

from ... import _kernels
from ...algebra import phasors, power
from .taps import TapBasis
from .times import SampleTimes

# Inside each symbol the offset is taken out as plus or minus `_COARSE`. From symbol to symbol it is
# searched finely, out to `_REACH` on that side.
_COARSE, _REACH = 0.25, 0.65
_POINTS_A_LOBE = 4
_MAX_SYMBOLS = 64
# With a chirp for training, offsets that score this share of the best are as good as it.
_RIVAL = 0.7


def _is_chirp(training: np.ndarray, reach: int) -> bool:
    """Whether an offset looks like a delay within `reach`, as on a Zadoff-Chu sequence."""
    likeness = np.abs(np.fft.fft(training * np.roll(training, 1, axis=1).conj())).sum(axis=0)
    nearby = likeness.take(np.arange(-reach, reach + 1), mode="wrap")
    return bool(nearby.max() > 0.7 * power(training).sum())


class OffsetSearch:
    """With `sparse`, a few strong taps anywhere in the prefix outweigh many weak ones."""

    def __init__(self, frame: SampleTimes, basis: TapBasis, sparse: bool) -> None:
        fmt = frame.format
        self._frame, self._sparse = frame, sparse
        self._delays = basis.delays if sparse else basis.delays[: basis.core]
        symbols = min(fmt.training_symbols, _MAX_SYMBOLS)
        self._conjugate_training = basis.training[:symbols].conj() * float(
            basis.energy.mean() ** -0.5
        )
        self._radians = 2 * np.pi / fmt.fft_len * frame.times[: symbols * fmt.fft_len]
        stride = fmt.symbol_len / fmt.fft_len
        reach = min(_REACH, 1 / stride)
        points = int(reach * _POINTS_A_LOBE * symbols * stride)
        upper = (np.arange(points) + 0.5) * reach / points if symbols > 1 else np.array([_COARSE])
        self._offsets = np.r_[upper, -upper]
        steering = phasors(-2 * np.pi * stride * np.outer(upper - _COARSE, np.arange(symbols)))
        self._halves = (_COARSE, steering), (-_COARSE, steering.conj())
        self._chirped = _is_chirp(basis.training, fmt.cp_len) and fmt.cp_len > 0

    def __call__(self, frames: np.ndarray, signal: np.ndarray, whitener: np.ndarray) -> np.ndarray:
        """Each frame's offset, from its training `signal`. `whitener` gives that unit power."""
        signal = np.ascontiguousarray(signal[:, :, : len(self._conjugate_training)])
        scores = np.hstack([self._score(signal, whitener, *half) for half in self._halves])
        if not self._chirped:
            return self._offsets[scores.argmax(axis=1)]
        rough = self._from_prefixes(frames)
        if len(self._conjugate_training) == 1:
            return rough
        excess = scores - scores.min(axis=1, keepdims=True)
        rivals = excess >= _RIVAL * excess.max(axis=1, keepdims=True)
        closeness = np.cos(2 * np.pi * (self._offsets - rough[:, None]))
        return self._offsets[np.where(rivals, closeness, -2).argmax(axis=1)]

    def _from_prefixes(self, frames: np.ndarray) -> np.ndarray:
        """The offset within ±0.5, from the turn between each prefix and what it repeats."""
        fmt = self._frame.format
        clean = max(fmt.cp_len - fmt.channel_taps, (fmt.cp_len + 1) // 2)
        prefixes = (fmt.body_starts[:, None] - 1 - np.arange(clean)).ravel()
        turn = (frames[:, prefixes].conj() * frames[:, prefixes + fmt.fft_len]).sum(axis=(1, 2))
        return np.angle(turn).astype(float) / (2 * np.pi)

    def _score(
        self, signal: np.ndarray, whitener: np.ndarray, offset: float, steering: np.ndarray
    ) -> np.ndarray:
        windows = _kernels.ChainWindows(signal, offset * self._radians[None], whitener)
        levels = windows.steered_levels(self._conjugate_training, self._delays, steering)
        levels /= signal.shape[1]
        if self._sparse:  # The likelihood ratio of a tap of unknown power against noise alone.
            np.maximum(levels, 1, out=levels)
            levels -= np.log(levels)
        return levels.sum(axis=2)
