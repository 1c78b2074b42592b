"""The joint estimator (10): the offsets at which the beams look most like the training.

`offsets` are always (frames, 2): the Doppler, then the oscillator offset.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from .algebra import adjoint, energy, power
from .training import Span, Training

_MAX_DOPPLER = 0.9
_MAX_CFO = 0.6
# In subcarrier spacings for one symbol. Longer training narrows the peak, and these with it.
_SAMPLE_STEP = 0.3
_GRID_STEP = 0.1
_LONGEST_STEP = 0.15
#: The coarse search pools beams whose cosines differ by less than this.
_COSINE_STEP = 0.125


class Peaks(NamedTuple):
    moving: np.ndarray  #: the best offsets on the grid
    static: np.ndarray  #: the best without Doppler
    gain: np.ndarray  #: (frames,): how much more energy the first explain


class CoarseSearch:
    """A start for Newton's method, which diverges from the paper's (0, 0) at its own Doppler.

    The energy that a beam explains is a smooth function of that beam's offset alone. So it is
    sampled at a few offsets, and the whole grid follows by interpolation.
    """

    def __init__(self, training: Training, cosines: np.ndarray, size: int) -> None:
        span, reach = training.spans[0], _MAX_DOPPLER + _MAX_CFO
        samples = _axis(reach, _SAMPLE_STEP / span.length)
        tones = np.exp(-1j * samples[:, None, None] * span.radians).astype(np.complex64)
        probes = tones * adjoint(span.basis[:, :size])
        self._probes, self._samples = probes.reshape(-1, len(span.radians)), len(samples)
        pools, pool_of = np.unique(np.round(cosines / _COSINE_STEP), return_inverse=True)
        self._pooling = (pool_of[:, None] == np.arange(len(pools))).astype(np.float32)
        centres = cosines @ self._pooling / self._pooling.sum(axis=0)
        step = _GRID_STEP / span.length
        static = [(0, cfo) for cfo in _axis(reach, step / 2)]
        dopplers = _axis(_MAX_DOPPLER, step) if len(pools) > 1 else [0]
        moving = [(doppler, cfo) for doppler in dopplers for cfo in _axis(_MAX_CFO, step)]
        self._grid, self._static = np.array(static + moving), len(static)
        shifts = self._grid[:, :1] * centres + self._grid[:, 1:]
        weights = CubicSpline(samples, np.eye(len(samples)))(shifts)
        self._interpolate = weights.T.reshape(-1, len(self._grid)).astype(np.float32)

    def __call__(self, beams: np.ndarray) -> Peaks:
        """`beams` is (frames, symbols, samples, beams), of the first span."""
        count = len(beams)
        taps = self._probes @ beams.reshape(count, -1, beams.shape[-1])
        parts = taps.view(np.float32).reshape(count, self._samples, -1, 2 * beams.shape[-1])
        squares = np.einsum("fsbq,fsbq->fsq", parts, parts)
        pooled = (squares[..., ::2] + squares[..., 1::2]) @ self._pooling
        explained = (pooled.reshape(count, 1, -1) @ self._interpolate)[:, 0]
        static = explained[:, : self._static]
        return Peaks(
            self._grid[explained.argmax(axis=1)],
            self._grid[static.argmax(axis=1)],
            explained.max(axis=1) - static.max(axis=1),
        )


def _axis(reach: float, step: float) -> np.ndarray:
    return np.linspace(-reach, reach, 2 * int(np.ceil(0.95 * reach / step)) + 1)


class Newton:
    """Newton's method on one span of the training, fitting the first `size` channel shapes."""

    def __init__(self, training: Training, span: Span, size: int) -> None:
        self._training, self.span, self._size = training, span, size
        basis = adjoint(span.basis[:, :size])
        self._moments = np.concatenate([basis * span.radians**order for order in range(3)])
        self._spread = float(np.mean(span.radians**2))

    def slopes(self, beams: np.ndarray, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and curvature (frames, beams) of the explained energy: T₁ and T₂ of (11)."""
        moments = self._moments @ self._training.align(beams, shifts, self.span)
        taps, first, second = np.moveaxis(moments.reshape(len(beams), 3, self._size, -1), 1, 0)
        conjugate = taps.conj()
        gradient = 2 * (conjugate * first).imag.sum(axis=1)
        curvature = 2 * ((conjugate * second).real - power(first)).sum(axis=1)
        # Off the peak the true curvature fades or turns, and the expected one is safer.
        expected = 2 * self._spread * energy(taps)
        flat = curvature.sum(axis=1) < 0.1 * expected
        if flat.any():
            curvature[flat] = self._spread * power(taps[flat]).sum(axis=1)
        return gradient, curvature

    def step(self, beams: np.ndarray, cosines: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """(13), with a limit on the step. Where all cosines are equal the Doppler stays."""
        gradient, curvature = self.slopes(beams, offsets[:, :1] * cosines + offsets[:, 1:])
        change = fit_line(cosines, gradient, np.maximum(curvature, 0)).offsets
        limit = _LONGEST_STEP / self.span.length
        return offsets + np.clip(change, -limit, limit)


class Line(NamedTuple):
    offsets: np.ndarray  #: (frames, 2)
    variance: np.ndarray  #: (frames, 2), if a beam's error has the variance 1 / weight
    centre: np.ndarray  #: (frames,): the weighted mean of the cosines


def fit_line(cosines: np.ndarray, weighted: np.ndarray, weights: np.ndarray) -> Line:
    """Fit Doppler·cosine + offset to the beams' shifts, `weighted / weights` (frames, beams)."""
    total = weights.sum(axis=1, dtype=float)
    centre = (weights * cosines).sum(axis=1) / total
    centred = cosines - centre[:, None]
    spread = (weights * centred**2).sum(axis=1) + 1e-6 * total
    doppler = (weighted * centred).sum(axis=1) / spread
    cfo = weighted.sum(axis=1) / total - doppler * centre
    variance = np.stack([1 / spread, 1 / total + centre**2 / spread], axis=1)
    return Line(np.stack([doppler, cfo], axis=1), variance, centre)
