"""FS-BEAM: joint spatial-frequency alignment and multi-branch beamforming (section III)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.fft

from ... import _kernels
from ...algebra import column_energy, scale_columns
from ...backend.channel import Channels
from ...backend.noise import NOISE_FLOOR, Noise
from ...backend.records import Frames
from ...frontend.directions import Directions
from ...geometry import LinearArray
from .presence import Presence
from .search import REACH, OffsetSearch
from .training import TrainingModel

_ITERATIONS = 5
# After a step this small, in spacings, the last iteration is enough.
_SETTLED = 0.02
_QUALIFYING_RATIO = 10  # t_h in (22)
# After the first iteration, a user keeps the beams that promise twice the share of chance.
_PROMISE = 2
# Where windows hold this many beams, every second beam is enough for the first iteration.
_WIDE_WINDOW = 8


@dataclass
class Alignment:
    channels: Channels  #: the taps are the sum of the qualified branches
    doa: np.ndarray  #: (frames, users)
    noise: np.ndarray  #: (frames,)
    beams: Callable[[int], np.ndarray]  #: a frame's training after (16), as (1, rows, beams)
    received: np.ndarray  #: (frames, beams): the energy in each beam
    ratios: np.ndarray  #: (frames, users, beams): (21) on the qualified beams, zero on the others
    branch_gram: np.ndarray  #: (frames, users, taps, taps): of the qualified beams' channels


class FsBeam:
    """For each user, the kernel `fs_beam` does this while the frame's beams are in the cache:

    1. It fits the training to every beam, and picks the window (17) that maximises (18).
    2. It steps the offset by (11) and (13) in that window, until the steps are small.
    3. It does both once more, on the beams that are near or promising.
    4. It qualifies beams by (21) and (22), and adds up their taps at the antennas.
    """

    def __init__(self, model: TrainingModel, array: LinearArray, spread: float) -> None:
        self._model, self._antennas, fmt = model, array.antennas, model.format
        cosines = scipy.fft.fftfreq(2 * array.antennas) / array.spacing
        self._spread, self._beam_step = spread, 1 / (2 * array.antennas * array.spacing)
        #: Of each beam; NaN for those that no wave can excite.
        self.angles = np.degrees(np.arccos(np.where(np.abs(cosines) <= 1, cosines, np.nan)))
        self._directions = self.angles[np.isfinite(self.angles)]
        distances = np.abs(self.angles - self._directions[:, None])
        #: (directions, beams): the sets (17)
        self._windows = distances <= spread
        self._starts = model.starts
        taps = fmt.channel_taps
        self._align = partial(
            _kernels.fs_beam,
            bases=model.bases,
            estimators=model.to_taps @ model.bases,
            times=model.times,
            windows=_runs(self._windows),
            surroundings=_runs(distances <= 1.5 * spread),
            iterations=_ITERATIONS,
            settled=_SETTLED,
            reach=REACH,
            promising_share=_PROMISE * taps / model.rows,
            qualifying_ratio=_QUALIFYING_RATIO * taps / (model.rows - taps),
            least_left_over=model.rows * NOISE_FLOOR,
            rough_start=np.median(self._windows.sum(axis=1)) >= _WIDE_WINDOW,
        )
        self._presences = [Presence(user.training[None], fmt.channel_taps) for user in fmt.users]
        self._certain = np.array([presence.certain for presence in self._presences])
        # From zero, as in the paper, the iteration only finds the peak of a single symbol.
        self._search = OffsetSearch(model) if fmt.training_symbols > 1 else None

    def __call__(self, frames: Frames) -> Alignment:
        model, fmt = self._model, self._model.format
        cfo = np.zeros((len(frames), model.users))
        if self._search:
            beams = self._beams(frames)
            cfo = self._search(scale_columns(beams, (column_energy(beams) + 1e-20) ** -0.5))
        found = self._align(frames.samples, self._starts, fmt.fft_len, frames.gain, cfo)
        received, explained, _, curvature = found["sums"].transpose(2, 0, 1)
        active = explained > self._certain * received
        for frame in np.flatnonzero(~active.all(axis=1)):
            beams = self._beams(frames[frame : frame + 1])
            bases = model.align(model.bases, found["fitted_cfo"][frame, None])
            for k in np.flatnonzero(~active[frame]):
                own = beams[..., self._windows[found["direction"][frame, k]]]
                active[frame, k] = self._presences[k].test(own, bases[:, k] @ own)[0]

        # What is left in the beams of the user who meets least interference is taken for noise.
        floor = np.fmin.reduce(found["left_over"], axis=1, initial=model.rows, where=active)
        noise = 2 * floor.astype(float) / (model.rows - fmt.channel_taps)
        variance = noise[:, None] / (2 * curvature)
        white = Noise.white(noise, self._antennas)
        share = fmt.channel_taps / model.basis.training_energy * active
        channels = Channels(active, found["cfo"], variance, found["taps"], white, share)
        return Alignment(
            channels=channels.only_active(REACH),
            doa=self._directions[found["direction"]],
            noise=noise,
            beams=lambda frame: self._beams(frames[frame : frame + 1]),
            received=found["received"],
            ratios=found["ratios"] * active[..., None],
            branch_gram=found["gram"],
        )

    def directions(self, found: Alignment) -> Directions:
        """A window's centre may lie anywhere that keeps the cluster's strong rays inside."""
        sines = np.maximum(np.sin(np.radians(found.doa)), self._beam_step**0.5)
        std = np.hypot(self._spread / 3, np.degrees(self._beam_step / sines) / 2)
        shape = found.doa.shape
        return Directions(found.doa, std, np.full(shape, "", object), np.zeros(shape, bool))

    def _beams(self, frames: Frames) -> np.ndarray:
        """(16), with the energy unchanged."""
        fft_len = self._model.format.fft_len
        return _kernels.form_beams(frames.samples, self._starts, fft_len, frames.gain)


def _runs(windows: np.ndarray) -> np.ndarray:
    """The first beam and the length of each window, which may wrap around the last beam."""
    firsts = (windows & ~np.roll(windows, 1, axis=1)).argmax(axis=1)
    return np.stack([firsts, windows.sum(axis=1)], axis=1)
