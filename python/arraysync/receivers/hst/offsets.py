"""The joint estimator (10): the offsets at which the beams look most like the training.

`offsets` are always (frames, 2): the Doppler, then the oscillator offset.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from ...algebra import adjoint, power
from .beams import Beams
from .training import Span, Training

#: The largest Doppler and offset searched. With no Doppler, the offset may hold a lone path's.
MOVING, STATIC = (0.9, 0.6), (0.0, 1.5)
_REACH = 1.55
# In subcarrier spacings for one symbol. Longer training narrows the peak, and these with it.
_GRID_STEP = 0.15
_LONGEST_STEP = 0.15
_SERIES_ERROR = 2e-4


class Peak(NamedTuple):
    offsets: np.ndarray
    explained: np.ndarray  #: (frames,): the energy of the taps there
    variance: np.ndarray  #: (frames, 2), of the offsets, for noise of unit power
    centre: np.ndarray  #: (frames,): the mean cosine of what arrives
    received: np.ndarray  #: (frames,): the energy of the weighted samples


class Estimator:
    """Fits `size` channel shapes to the first span of the training, on `beam_fit.h`'s kernels.

    Newton's method starts from a grid's best point: from the paper's (0, 0) it diverges at the
    paper's own Doppler.
    """

    def __init__(self, training: Training, beams: Beams, size: int) -> None:
        self._beams, span = beams, training.spans[0]
        self._step = _GRID_STEP / span.length
        # Jacobi and Anger: exp(-j·a·x) is the sum of (-j)ᵏ·Jₖ(a)·Tₖ(x) over all whole k.
        sweeps = _REACH * span.radians[: (len(span.radians) + 1) // 2, None].astype(float)
        widest = -sweeps[0, 0]
        orders = np.arange(2 * int(widest) + 12)
        orders = orders[(orders < widest) | (scipy.special.jv(orders, widest) > _SERIES_ERROR)]
        signs = np.where(orders, 2, 1) * (-1) ** (orders // 2)
        self._windows = (signs * scipy.special.jv(orders, sweeps)).astype(np.float32)
        self._basis = np.ascontiguousarray(span.basis[:, :size])

    def fit(
        self,
        samples: np.ndarray,
        searches: Sequence[tuple[float, float]] = (MOVING,),
        *,
        weights: np.ndarray | None = None,
        start: np.ndarray | None = None,
        steps: int = 2,
        drifting: int = 0,
    ) -> tuple[list[Peak], np.ndarray]:
        """Each search's peak, and the taps (34) at the highest, in the span's middle.

        `samples` are the span's (frames, samples, antennas), and `weights` (frames, antennas)
        multiply them. The taps are (frames, beams, shapes + `drifting`): the last are derivatives
        of the first by the shift.
        """
        series, weights = (self._basis, self._windows, _REACH), self._beams.weighted(weights)
        rows, taps = self._beams.kernel.fit(
            samples, *series, weights, start, searches, self._step, steps, drifting
        )
        return [Peak(r[:, :2], r[:, 2], r[:, 3:5], *r[:, 5:].T) for r in rows.swapaxes(0, 1)], taps

    def taps(
        self, samples: np.ndarray, offsets: np.ndarray, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """The taps at given offsets."""
        return self.fit(samples, weights=weights, start=offsets, steps=0)[1]

    def taps_under_each(
        self, samples: np.ndarray, offsets: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """The taps (frames, trials, beams, shapes) under each of `weights` (trials, antennas)."""
        series, trials = (self._basis, self._windows, _REACH), len(weights)
        each = np.tile(self._beams.weighted(weights), (len(samples), 1))
        _, taps = self._beams.kernel.fit(
            samples,
            *series,
            each,
            offsets.repeat(trials, axis=0),
            [MOVING],
            self._step,
            0,
            0,
            trials,
        )
        return taps.reshape(len(samples), trials, *taps.shape[1:])


class Newton:
    """Newton's method on the samples themselves, for training too long for a short series."""

    def __init__(self, training: Training, span: Span, size: int) -> None:
        self._training, self.span, self._size = training, span, size
        basis = adjoint(span.basis[:, :size])
        self._moments = np.concatenate([basis * span.radians**order for order in range(3)])

    def refine(self, beams: np.ndarray, cosines: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Two steps (13) on (frames, symbols, samples, beams). Equal cosines leave the Doppler."""
        limit = _LONGEST_STEP / self.span.length
        for _ in range(2):
            shifts = offsets[:, :1] * cosines + offsets[:, 1:]
            moments = self._moments @ self._training.align(beams, shifts, self.span)
            taps, first, second = moments.reshape(len(beams), 3, self._size, -1).swapaxes(0, 1)
            gradient = (taps.conj() * first).imag.sum(axis=1)  # T₁ of (11)
            curvature = ((taps.conj() * second).real - power(first)).sum(axis=1)  # T₂
            change = fit_line(cosines, gradient, np.maximum(curvature, 1e-20)).offsets
            offsets = offsets + np.clip(change, -limit, limit)
        return offsets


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
