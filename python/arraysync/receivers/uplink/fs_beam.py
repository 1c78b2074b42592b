"""FS-BEAM: joint spatial-frequency alignment and multi-branch beamforming (section III)."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.fft
from scipy.sparse import csr_matrix

from ... import _kernels
from ...geometry import LinearArray
from .algebra import column_energy, gram, limit, scale_columns
from .layout import NOISE_FLOOR, Layout
from .links import Links
from .noise import Noise
from .presence import Presence
from .records import Frames
from .search import REACH, OffsetSearch

_ITERATIONS = 5
# After a step this small, in spacings, the last iteration is enough.
_SETTLED = 0.02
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
        self._directions = self.angles[np.isfinite(self.angles)]
        distances = np.abs(self.angles - self._directions[:, None])
        #: (directions, beams): the sets (17)
        self._windows, self._surroundings = distances <= spread, distances <= 1.5 * spread
        self._summing = csr_matrix(self._windows, dtype=np.float32)
        self._presences = [Presence(user.training[None], fmt.channel_taps) for user in fmt.users]
        self._certain = np.array([presence.certain for presence in self._presences])
        # From zero, as in the paper, the iteration only finds the peak of a single symbol.
        self._search = OffsetSearch(layout) if fmt.training_symbols > 1 else None

    def __call__(self, frames: Frames) -> Alignment:
        layout, taps = self._layout, self._layout.format.channel_taps
        samples = layout.samples(frames, layout.format.training_symbols)
        beams = scipy.fft.fft(samples, 2 * self._antennas, norm="ortho")
        align = partial(
            _kernels.align_training,
            beams[:, None],
            layout.bases,
            layout.training_times,
            slopes=False,
        )
        cfo = np.zeros((len(frames), layout.users))
        if self._search:
            cfo = self._search(scale_columns(beams, (column_energy(beams) + 1e-20) ** -0.5))

        terms = align(cfo, fits=False)[2]
        received = terms[:, :1, 0]
        in_windows = self._window_sums(received)
        best = self._best_direction(terms, in_windows)
        promise = terms[:, :, 1] + terms[:, :, 2] ** 2 / terms[:, :, 3]
        promising = self._surroundings[best] | (promise * layout.rows > _PROMISE * taps * received)
        # The directions hardly move between the first iteration and the last.
        window = self._windows[best]
        cfo, _ = _step(cfo, terms, window)
        for _ in range(_ITERATIONS - 2):
            before = cfo
            cfo, _ = _step(cfo, align(cfo, window, fits=False)[2], window)
            window &= (np.abs(cfo - before) > _SETTLED)[..., None]
            if not window.any():
                break
        fits, _, terms = align(cfo, promising)
        best = self._best_direction(terms, in_windows)
        window = self._windows[best]
        cfo, sums = _step(cfo, terms, window)

        heard = sums[..., 1] > self._certain * sums[..., 0]
        for frame, k in np.argwhere(~heard):
            own = np.s_[..., window[frame, k]]
            test = self._presences[k].test
            heard[frame, k] = test(beams[frame, None][own], fits[frame, k, None][own])[0]
        left_over = np.maximum(received - terms[:, :, 1], layout.rows * NOISE_FLOOR)
        ratios = self._qualify(terms[:, :, 1] / left_over, window) * heard[..., None]
        qualified = ratios > 0
        branches = scale_columns(fits, qualified)
        branch_gram = layout.to_taps.conj() @ gram(branches) @ layout.to_taps.swapaxes(1, 2)
        on_antennas = scipy.fft.ifft(branches, norm="ortho", overwrite_x=True)
        channel = layout.to_taps @ on_antennas[..., : self._antennas]
        # What is left in the beams of the user who meets least interference is taken for noise.
        floors = (left_over * qualified).sum(axis=2) / qualified.sum(axis=2)
        noise = 2 * np.fmin.reduce(floors, axis=1, initial=layout.rows) / (layout.rows - taps)
        variance = noise[:, None] / (2 * sums[..., 3])
        links = Links(heard, cfo, variance, channel, Noise.white(noise, self._antennas))
        doa = self._directions[best]
        return Alignment(
            links.silence_unheard(), doa, noise, beams, received[:, 0], ratios, branch_gram
        )

    def _window_sums(self, values: np.ndarray) -> np.ndarray:
        sums = self._summing @ values.reshape(-1, values.shape[-1]).T
        return sums.T.reshape(*values.shape[:-1], -1)

    def _best_direction(self, terms: np.ndarray, in_windows: np.ndarray) -> np.ndarray:
        """(18)"""
        explained, gradient, curvature = self._window_sums(terms[:, :, 1:]).transpose(2, 0, 1, 3)
        return np.fmax((explained + gradient**2 / curvature) / in_windows, 0).argmax(axis=2)

    def _qualify(self, ratios: np.ndarray, window: np.ndarray) -> np.ndarray:
        """The set (22). Where the paper's is empty, the beams around the direction stand in."""
        taps = self._layout.format.channel_taps
        qualified = ratios >= _QUALIFYING_RATIO * taps / (self._layout.rows - taps)
        return ratios * np.where(qualified.any(axis=2, keepdims=True), qualified, window)


def _step(cfo: np.ndarray, terms: np.ndarray, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offsets after (11) and (13), and the terms summed over the window."""
    sums = (terms @ window[..., None].astype(np.float32))[..., 0]
    return limit(cfo + sums[..., 2] / (sums[..., 3] + 1e-20), REACH), sums
