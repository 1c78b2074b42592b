"""FS-BEAM: joint spatial-frequency alignment and multi-branch beamforming (section III)."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ... import _kernels
from ...geometry import LinearArray
from .algebra import column_energy, gram, limit, scale_columns
from .layout import NOISE_FLOOR, Layout
from .links import Links
from .noise import Noise
from .presence import Presence
from .search import REACH, OffsetSearch

_ITERATIONS = 5
_QUALIFYING_RATIO = 10  # t_h in (22)
# After the first iteration, a user keeps the beams that promise twice the share of chance.
_PROMISE = 2


@dataclass
class Alignment:
    links: Links  #: the taps are the sum of the qualified branches
    doa: np.ndarray  #: (frames, users)
    noise: np.ndarray  #: (frames,)
    beams: np.ndarray  #: (frames, rows, beams): the training after (16), of unchanged energy
    received: np.ndarray  #: (frames, beams): the energy in each
    ratios: np.ndarray  #: (frames, users, beams): (21) on the qualified beams, zero on the others
    branch_gram: np.ndarray  #: (frames, users, taps, taps): of the qualified beams' channels


class FsBeam:
    def __init__(self, layout: Layout, array: LinearArray, spread: float) -> None:
        self._layout, self._antennas, fmt = layout, array.antennas, layout.format
        cosines = scipy.fft.fftfreq(2 * array.antennas) / array.spacing
        #: Of each beam; NaN for those that no wave can excite.
        self.angles = np.degrees(np.arccos(np.where(np.abs(cosines) <= 1, cosines, np.nan)))
        # In order of angle, each set (17) is a run of beams, and its sum a difference of two.
        self._order = np.argsort(self.angles)[: np.isfinite(self.angles).sum()]
        self._directions = self.angles[self._order]
        self._first = np.searchsorted(self._directions, self._directions - spread, "left")
        self._end = np.searchsorted(self._directions, self._directions + spread, "right")
        #: (directions, beams)
        self._windows = np.abs(self.angles - self._directions[:, None]) <= spread
        self._surroundings = np.abs(self.angles - self._directions[:, None]) <= 1.5 * spread
        self._presences = [Presence(user.training[None], fmt.channel_taps) for user in fmt.users]
        self._certain = np.array([presence.certain for presence in self._presences])
        # From zero, as in the paper, the iteration only finds the peak of a single symbol.
        self._search = OffsetSearch(layout) if fmt.training_symbols > 1 else None

    def __call__(self, frames: np.ndarray) -> Alignment:
        layout, taps = self._layout, self._layout.format.channel_taps
        samples = layout.samples(frames, layout.format.training_symbols)
        beams = scipy.fft.fft(samples, 2 * self._antennas, norm="ortho")
        cfo = np.zeros((len(frames), layout.users))
        if self._search:
            cfo = self._search(scale_columns(beams, (column_energy(beams) + 1e-20) ** -0.5))
        wanted = None
        for iteration in range(_ITERATIONS):
            fits, _, terms = _kernels.align_training(
                beams[:, None], layout.bases, layout.training_times, cfo, wanted
            )
            if wanted is None:
                received = terms[:, :1, 0]
                in_windows = self._window_sums(received)
            # The directions hardly move between the first iteration and the last.
            if iteration in (0, _ITERATIONS - 1):
                explained, gradient, curvature = self._window_sums(terms[:, :, 1:]).transpose(
                    2, 0, 1, 3
                )
                scores = (explained + gradient**2 / curvature) / in_windows  # (18)
                best = np.where(np.isfinite(scores), scores, 0).argmax(axis=2)
                window = self._windows[best]
            sums = (terms @ window[..., None].astype(np.float32))[..., 0]
            cfo = limit(cfo + sums[..., 2] / (sums[..., 3] + 1e-20), REACH)  # (11) and (13)
            if wanted is None:
                promise = terms[:, :, 1] + terms[:, :, 2] ** 2 / terms[:, :, 3]
                wanted = self._surroundings[best] | (
                    promise * layout.rows > _PROMISE * taps * received
                )

        heard = sums[..., 1] > self._certain * sums[..., 0]
        for frame, k in np.argwhere(~heard):
            own = np.s_[..., window[frame, k]]
            test = self._presences[k].test
            heard[frame, k] = test(beams[frame, None][own], fits[frame, k, None][own])[0]
        left_over = np.maximum(received - terms[:, :, 1], layout.rows * NOISE_FLOOR)
        ratios = self._qualify(terms[:, :, 1] / left_over, window) * heard[..., None]
        qualified = ratios > 0
        branches = layout.to_taps @ scale_columns(fits, qualified)
        channel = scipy.fft.ifft(branches, norm="ortho")[..., : self._antennas]
        # What is left in the beams of the user who meets least interference is taken for noise.
        floors = (left_over * qualified).sum(axis=2) / qualified.sum(axis=2)
        noise = 2 * np.fmin.reduce(floors, axis=1, initial=layout.rows) / (layout.rows - taps)
        variance = noise[:, None] / (2 * sums[..., 3])
        links = Links(heard, cfo, variance, channel, Noise.white(noise, self._antennas))
        doa = self._directions[best]
        return Alignment(
            links.silence_unheard(), doa, noise, beams, received[:, 0], ratios, gram(branches)
        )

    def _window_sums(self, values: np.ndarray) -> np.ndarray:
        running = np.zeros((*values.shape[:-1], len(self._order) + 1))
        np.cumsum(values.take(self._order, axis=-1), axis=-1, dtype=float, out=running[..., 1:])
        return running.take(self._end, axis=-1) - running.take(self._first, axis=-1)

    def _qualify(self, ratios: np.ndarray, window: np.ndarray) -> np.ndarray:
        """The set (22). Where the paper's is empty, the beams around the direction stand in."""
        taps = self._layout.format.channel_taps
        qualified = ratios >= _QUALIFYING_RATIO * taps / (self._layout.rows - taps)
        return ratios * np.where(qualified.any(axis=2, keepdims=True), qualified, window)
