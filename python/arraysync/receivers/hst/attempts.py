"""Keeps the best of several attempts at each frame of a batch."""

import numpy as np

from ...geometry import LinearArray
from .reception import Reception
from .static import StaticFit
from .tracks import Tracks
from .training import Training

#: An attempt that contradicts an earlier one, or drops the geometry, must be this much better.
_CLEARLY = 1.15
#: Symbols this much further from their decisions than noise explains call for another attempt.
_TOLERABLE_ERROR = 2.0
_FAULTLESS = 1e-3


class Attempts:
    """Each attempt is judged by how far its symbols lie from their decisions."""

    def __init__(self, training: Training, array: LinearArray, valid: np.ndarray) -> None:
        count, fmt = len(valid), training.format
        self.best = Reception(
            offsets=np.full((count, 2), np.nan),
            variance=np.ones((count, 2)),
            noise=np.ones(count),
            symbols=np.zeros((count, fmt.data_symbols, fmt.fft_len), np.complex64),
            taps=np.zeros((count, array.antennas, training.sizes[2]), np.complex64),
            calibration=np.ones((count, array.subarrays), np.complex64),
        )
        self.errors = np.full(count, np.inf)
        #: Frames for which it is worth trying something else.
        self.open = valid.copy()
        #: Frames whose best attempt used the array's geometry, and so has a Doppler.
        self.geometric = np.zeros(count, bool)

    def offer_static(
        self,
        frames: np.ndarray,
        fit: StaticFit,
        offsets: np.ndarray,
        variance: np.ndarray,
        still: np.ndarray,
    ) -> None:
        """`fit` is of the `frames` with these indices, and needs no follow-up where `still`."""
        best, better = self.best, _CLEARLY * fit.error < self.errors[frames]
        won = frames[better]
        best.offsets[won], best.variance[won] = offsets[better], variance[better]
        best.noise[won], best.symbols[won] = fit.noise[better], fit.symbols[better]
        best.taps[won], self.errors[won] = fit.taps[better], fit.error[better]
        self.geometric[won], self.open[won] = True, ~still[better]

    def offer(self, frames: np.ndarray, tracks: Tracks, geometric: bool) -> np.ndarray:
        """Keep those `tracks` of these `frames` that are the best so far, and say which were."""
        error, best = tracks.error * (1 if geometric else _CLEARLY), self.best
        explained = tracks.error <= _TOLERABLE_ERROR * tracks.expected_error + _FAULTLESS
        self.open[frames[explained]] = False
        better = error < self.errors[frames]
        won, kept = frames[better], slice(None) if better.all() else better
        best.offsets[won, 0], best.offsets[won, 1] = tracks.doppler[kept], tracks.cfo[kept]
        best.variance[won], best.noise[won] = tracks.variance[kept], tracks.noise[kept]
        best.symbols[won], best.taps[won] = tracks.symbols[kept], tracks.taps[kept]
        self.errors[won], self.geometric[won] = error[kept], geometric
        return better
