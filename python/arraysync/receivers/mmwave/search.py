"""The first estimate of the offset: line 2 of Algorithm 1, on a grid."""

import numpy as np

from ... import _kernels
from .layout import Layout, phasors
from .taps import TapBasis

# Inside each symbol the offset is taken out as plus or minus `_COARSE`. From symbol to symbol it is
# searched finely, out to `_REACH` on that side.
_COARSE, _REACH = 0.25, 0.65
_POINTS_A_LOBE = 4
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
        reach = min(_REACH, 1 / stride)
        points = int(reach * _POINTS_A_LOBE * symbols * stride)
        upper = (np.arange(points) + 0.5) * reach / points if symbols > 1 else np.array([_COARSE])
        self._offsets = np.r_[upper, -upper]
        steering = phasors(-2 * np.pi * stride * np.outer(upper - _COARSE, np.arange(symbols)))
        self._halves = (_COARSE, steering), (-_COARSE, steering.conj())

    def __call__(self, signal: np.ndarray, whitener: np.ndarray) -> np.ndarray:
        """Each frame's offset, from the training `signal`. `whitener` gives it unit power."""
        signal = np.ascontiguousarray(signal[..., : len(self._radians)])
        scores = [self._score(signal, whitener, *half) for half in self._halves]
        return self._offsets[np.concatenate(scores, axis=1).argmax(axis=1)]

    def _score(
        self, signal: np.ndarray, whitener: np.ndarray, offset: float, steering: np.ndarray
    ) -> np.ndarray:
        frames, chains, samples = signal.shape
        phase = np.broadcast_to(offset * self._radians, (frames, samples))
        spectra = self._layout.spectra(_kernels.unwind_and_mix(signal, phase, whitener), True)
        spectra *= self._conjugate_training
        taps = self._basis.correlate(spectra, overwrite=True)
        if not self._sparse:
            taps = taps[..., : self._basis.core]
        by_symbol = taps.transpose(0, 2, 1, 3).reshape(frames, taps.shape[2], -1)
        turned = (steering @ by_symbol).reshape(-1, chains, taps.shape[3])
        levels = _kernels.chain_power(turned).reshape(frames, len(steering), -1) / chains
        if self._sparse:  # The likelihood ratio of a tap of unknown power against noise alone.
            np.maximum(levels, 1, out=levels)
            levels -= np.log(levels)
        return levels.sum(axis=2)
