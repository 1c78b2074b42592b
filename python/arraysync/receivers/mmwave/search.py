"""The first estimate of the offset: line 2 of Algorithm 1, on a grid."""

import numpy as np

from ... import _kernels
from .layout import Layout, phasors, power
from .taps import TapBasis

# Inside each symbol the offset is taken out to the nearer of these. From symbol to symbol it is
# searched finely, this far to either side.
_COARSE_OFFSETS, _REACH = (-0.25, 0.25), 0.4
_POINTS_A_LOBE = 8
_MAX_SYMBOLS = 64


class OffsetSearch:
    """With `sparse`, a few strong taps anywhere in the prefix outweigh many weak ones."""

    def __init__(self, layout: Layout, basis: TapBasis, sparse: bool) -> None:
        fmt = layout.format
        self._layout, self._basis, self._sparse = layout, basis, sparse
        symbols = min(fmt.training_symbols, _MAX_SYMBOLS)
        self._conjugate_training = basis.training[:symbols].conj()
        self._radians = 2 * np.pi / fmt.fft_len * layout.times[: symbols * fmt.fft_len]
        stride = fmt.symbol_len / fmt.fft_len
        reach = min(_REACH, 0.5 / stride) if symbols > 1 else 0
        points = int(reach * _POINTS_A_LOBE * symbols * stride)
        fine = reach * np.arange(-points, points + 1) / max(points, 1)
        self._steering = phasors(-2 * np.pi * stride * np.outer(fine, np.arange(symbols)))
        self._offsets = np.add.outer(_COARSE_OFFSETS, fine).ravel()

    def __call__(self, signal: np.ndarray, whitener: np.ndarray) -> np.ndarray:
        """Each frame's offset, from the training `signal`. `whitener` gives it unit power."""
        signal = np.ascontiguousarray(signal[..., : len(self._radians)])
        scores = [self._score(signal, whitener, offset) for offset in _COARSE_OFFSETS]
        return self._offsets[np.concatenate(scores, axis=1).argmax(axis=1)]

    def _score(self, signal: np.ndarray, whitener: np.ndarray, offset: float) -> np.ndarray:
        frames, chains, samples = signal.shape
        phase = np.broadcast_to(offset * self._radians, (frames, samples))
        spectra = self._layout.spectra(_kernels.unwind_and_mix(signal, phase, whitener), True)
        spectra *= self._conjugate_training
        taps = self._basis.correlate(spectra)
        if not self._sparse:
            taps = taps[..., : self._basis.core]
        by_symbol = taps.transpose(0, 2, 1, 3).reshape(frames, taps.shape[2], -1)
        turned = power(self._steering @ by_symbol)
        levels = turned.reshape(frames, len(self._steering), chains, -1).mean(axis=2)
        if self._sparse:  # The likelihood ratio of a tap of unknown power against noise alone.
            np.maximum(levels, 1, out=levels)
            levels -= np.log(levels)
        return levels.sum(axis=2)
