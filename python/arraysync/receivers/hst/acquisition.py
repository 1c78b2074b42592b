"""What `auto` learns from the training alone, before it tries any model on the payload."""

from typing import NamedTuple

import numpy as np

from ...algebra import column_energy
from ...geometry import LinearArray
from ..given import Given
from .beams import Beams
from .evidence import Directions, TrainingCheck, directions
from .offsets import MOVING, STATIC, Estimator, Peak
from .tracks import Starts
from .training import Training

#: The log-likelihood by which Doppler must improve the training's fit, to be tried first.
_CLEAR_MOTION = 10
#: The noise's share of the power beyond which a frame is faint.
_FAINT = 0.4


class Acquisition(NamedTuple):
    """What the training alone says. Each field has one entry a frame."""

    valid: np.ndarray
    moving: np.ndarray  #: the Doppler is plain to see
    directions: Directions
    noise: np.ndarray
    peak: Peak  #: with Doppler
    static_cfo: np.ndarray  #: without
    static_noise: np.ndarray  #: what that leaves over
    starts: Starts
    confirmed: np.ndarray  #: the frames before showed the Doppler of `starts`


class Acquirer:
    def __init__(self, training: Training, array: LinearArray, beams: Beams) -> None:
        self._training, self._array, self._beams = training, array, beams
        self._subarray = array.antennas // array.subarrays
        self._estimator = Estimator(training, self._beams, training.sizes[2])
        self._lean_estimator = Estimator(training, self._beams, training.sizes[0])
        self._check = TrainingCheck(training, training.sizes[2])

    def __call__(self, frames: np.ndarray, given: Given) -> Acquisition:
        samples, check = self._training.searched(frames), self._check
        (peak, still), taps = self._estimator.fit(
            samples, (MOVING, STATIC), drifting=check.drifting
        )
        if (start := given.doppler_and_cfo()) is not None:
            (peak,), taps = self._estimator.fit(samples, start=start, drifting=check.drifting)
        gain = peak.explained - still.explained
        offsets = np.where(gain[:, None] > 0, peak.offsets, still.offsets)
        evidence = check(samples, taps, peak.received)
        shapes = check.shapes_needed(evidence, self._array.antennas)
        noise, sizes = evidence.noise, self._training.sizes
        # Far below the noise, the shapes that hold nothing cost the estimate dearly.
        if (faint := (shapes == sizes[0]) & (noise > _FAINT)).any():
            for search, found in ((MOVING, offsets), (STATIC, still.offsets)):
                (lean,), _ = self._lean_estimator.fit(samples[faint], [search], start=found[faint])
                found[faint] = lean.offsets
        on_antennas = self._beams.to_antennas(taps[..., : sizes[2]])
        arriving = directions(on_antennas, noise, self._subarray, self._array.spacing)
        starts = Starts(
            frame=np.arange(len(frames)),
            doppler=offsets[:, 0],
            cfo=offsets[:, 1],
            noise=noise,
            shapes=shapes,
            alive=self._alive(frames, noise),
            rough=np.ones(len(frames), bool),
            width=np.ones(len(frames)),
        )
        return Acquisition(
            valid=evidence.valid & (True if given.cfo is None else np.isfinite(given.cfo[:, 0])),
            moving=(gain > _CLEAR_MOTION * noise) & arriving.several & (self._subarray > 1),
            directions=arriving,
            noise=noise,
            peak=peak,
            static_cfo=still.offsets[:, 1],
            static_noise=(peak.received - still.explained) / check.freedom(samples),
            starts=starts,
            confirmed=np.zeros(len(frames), bool),
        )

    def _alive(self, frames: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """False for an antenna that hears little but noise where most hear far more."""
        bodies = self._training.bodies(frames)
        ends = column_energy(bodies[:, self._training.first]) + column_energy(bodies[:, -1])
        levels = ends / (2 * bodies.shape[2])
        typical = np.sort(levels, axis=1)[:, self._array.antennas // 2, None]
        return levels > np.minimum(0.4 * typical, 1.6 * noise[:, None] + 1e-3 * typical)
