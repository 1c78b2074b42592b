"""Chooses for each frame the receiver that suits it."""

import numpy as np

from ...geometry import LinearArray
from .beams import Beams
from .evidence import Witness
from .offsets import CoarseSearch
from .paper import BeamReceiver
from .reception import Reception
from .static import StaticReceiver
from .training import Training


class AutoReceiver:
    def __init__(self, training: Training, array: LinearArray, track: bool) -> None:
        self._training = training
        self._beams = Beams.complete(array.antennas, array.spacing, array.subarrays)
        self._search = CoarseSearch(training, self._beams.cosines)
        self._witness = Witness(training)
        self._static = StaticReceiver(training)
        self._moving = BeamReceiver(training, array, track)

    def reset(self) -> None:
        self._moving.reset()

    def __call__(self, frames: np.ndarray) -> tuple[np.ndarray, Reception]:
        bodies = self._training.bodies(frames)
        beams = self._beams(bodies[:, self._training.spans[0].symbols])
        peaks = self._search(beams)
        valid, reception = self._moving(frames)
        wide = self._training.sizes[2]
        reception.taps = np.pad(
            reception.taps, ((0, 0), (0, 0), (0, wide - reception.taps.shape[2]))
        )
        still = np.flatnonzero(peaks.gain < 15 * reception.noise)
        if len(still):
            fit = self._static(bodies[still], peaks.static[still, 1])
            offsets = np.stack([np.zeros(len(still)), fit.cfo], axis=1)
            valid[still] = self._witness(beams[still], self._beams.cosines, offsets).valid
            reception.offsets[still, 1] = fit.cfo
            reception.noise[still], reception.symbols[still] = fit.noise, fit.symbols
            reception.taps[still] = fit.taps
        return valid, reception
