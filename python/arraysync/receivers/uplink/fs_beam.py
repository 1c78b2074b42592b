"""FS-BEAM: joint spatial-frequency alignment and multi-branch beamforming (section III)."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ...geometry import LinearArray
from .algebra import adjoint, column_energy, row_energy, scale_columns
from .detection import Detector
from .layout import NOISE_FLOOR, Layout, Links
from .presence import holds_training
from .search import REACH, OffsetSearch

_ITERATIONS = 5
_QUALIFYING_RATIO = 10  # t_h in (22)


@dataclass
class Alignment:
    links: Links  #: the taps are the sum of the qualified branches
    doa: np.ndarray  #: (frames, users)
    beams: np.ndarray  #: (frames, rows, beams): the training after (16)
    ratios: np.ndarray  #: (frames, users, beams): (21) on the qualified beams, zero on the others
    branches: np.ndarray  #: (frames, users, taps, beams): each qualified beam's channel


class FsBeam:
    def __init__(self, layout: Layout, array: LinearArray, spread: float) -> None:
        self._layout, self._array = layout, array
        cosines = scipy.fft.fftfreq(2 * array.antennas) / array.spacing
        #: Of each beam; NaN for those that no wave can excite.
        self.angles = np.degrees(np.arccos(np.where(np.abs(cosines) <= 1, cosines, np.nan)))
        #: (beams, beams): the sets (17)
        self._windows = (np.abs(self.angles - self.angles[:, None]) <= spread).astype(np.float32)
        order = np.argsort(-self._windows, axis=1, kind="stable")
        self._members = order[:, : int(self._windows.sum(axis=1).max())]
        self._is_member = np.take_along_axis(self._windows, self._members, axis=1)
        bases, to_taps = zip(*(layout.basis(user) for user in range(layout.users)), strict=True)
        self._to_taps = np.array(to_taps)
        self._bases = np.hstack([bases, bases * layout.training_times[:, None]])
        self._squared_times = layout.training_times**2
        # From zero, as in the paper, the iteration only finds the peak of a single symbol.
        several = layout.format.training_symbols > 1
        self._searches = [OffsetSearch(layout, k) for k in range(layout.users) if several]

    def __call__(self, frames: np.ndarray) -> Alignment:
        layout, antennas = self._layout, self._array.antennas
        samples = layout.samples(frames, layout.format.training_symbols)
        beams = scipy.fft.fft(samples * np.float32(antennas**-0.5), 2 * antennas)
        squares = np.square(np.abs(beams))
        received, moments = squares.sum(axis=1), self._squared_times @ squares
        cfo = np.zeros((len(frames), layout.users))
        for k, search in enumerate(self._searches):
            cfo[:, k] = search(scale_columns(beams, 1 / np.sqrt(received + 1e-20)))

        # Only the first and last iterations search all directions: those between would not move.
        best, step, _, _ = self._search(beams, received, moments, cfo)
        cfo = np.clip(cfo + step, -REACH, REACH)
        window = self._window(beams, best)
        moment = (row_energy(window) * self._squared_times).sum(axis=2)
        for _ in range(_ITERATIONS - 2):
            _, gradient, slope_energy = _terms(layout.align(self._bases, cfo) @ window)
            step = gradient.sum(axis=2) / (moment - slope_energy.sum(axis=2))
            cfo = np.clip(cfo + np.nan_to_num(step), -REACH, REACH)
        first_choice = best
        best, step, curvature, fits = self._search(beams, received, moments, cfo)
        cfo = np.clip(cfo + step, -REACH, REACH)
        if (best != first_choice).any():
            window = self._window(beams, best)

        taps = layout.format.channel_taps
        explained = column_energy(fits)
        left_over = np.maximum(received[:, None] - explained, layout.rows * NOISE_FLOOR)
        heard = self._heard(window, best, explained)
        ratios = self._qualify(explained / left_over, best) * heard[..., None]
        branches = self._to_taps @ scale_columns(fits, ratios > 0)
        # What is left in a user's own beams, where the others are weakest, is noise.
        noise = (left_over * (ratios > 0)).sum(axis=2) / (ratios > 0).sum(axis=2)
        noise = np.fmin.reduce(noise, axis=1, initial=layout.rows * antennas) / (layout.rows - taps)
        channel = scipy.fft.ifft(branches)[..., :antennas] * np.float32(antennas**0.5)
        links = Links(
            heard, cfo, noise[:, None] / curvature, channel, np.repeat(noise[:, None], antennas, 1)
        )
        return Alignment(links.silence_unheard(), self.angles[best], beams, ratios, branches)

    def _search(
        self, beams: np.ndarray, received: np.ndarray, moments: np.ndarray, cfo: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The direction (18) and the step (11) there, its curvature, and Q^H E^H y of each beam."""
        aligned = self._layout.align(self._bases, cfo)
        flat = aligned.reshape(len(beams), -1, beams.shape[1]) @ beams
        both = flat.reshape(*aligned.shape[:3], -1)
        explained, gradient, slope_energy = _terms(both)
        explained, gradient, curvature = np.moveaxis(
            np.stack([explained, gradient, moments - slope_energy], axis=2) @ self._windows, 2, 0
        )
        scores = (explained + gradient**2 / curvature) / (received[:, None] @ self._windows)
        best = np.nan_to_num(scores, posinf=0).argmax(axis=2)
        chosen = (*np.indices(best.shape), best)
        step = np.nan_to_num(gradient[chosen] / curvature[chosen])
        return best, step, np.abs(curvature[chosen]), both[:, :, : both.shape[2] // 2]

    def _window(self, beams: np.ndarray, best: np.ndarray) -> np.ndarray:
        """(frames, users, rows, members): the beams around each user's direction."""
        picked = beams[np.arange(len(beams))[:, None, None], :, self._members[best]]
        return scale_columns(picked.swapaxes(2, 3), self._is_member[best])

    def _heard(self, window: np.ndarray, best: np.ndarray, explained: np.ndarray) -> np.ndarray:
        fmt = self._layout.format
        shares = (explained * self._windows[best]).sum(axis=2) / row_energy(window).sum(axis=2)
        heard = [
            holds_training(window[:, k], shares[:, k], fmt.channel_taps, user.training[None])
            for k, user in enumerate(fmt.users)
        ]
        return np.stack(heard, axis=1)

    def _qualify(self, ratios: np.ndarray, best: np.ndarray) -> np.ndarray:
        """The set (22). Where the paper's is empty, the beams around the direction stand in."""
        taps = self._layout.format.channel_taps
        qualified = ratios >= _QUALIFYING_RATIO * taps / (self._layout.rows - taps)
        empty = ~qualified.any(axis=2)
        qualified[empty] = self._windows[best[empty]] > 0
        return ratios * qualified

    def combine(
        self, frames: np.ndarray, found: Alignment, detector: Detector
    ) -> tuple[np.ndarray, np.ndarray]:
        """Symbols and SINR from maximum-ratio combining of each user's branches (20).

        Combining is linear, so the branches fold into one weight for each antenna and carrier.
        """
        dft, links = self._layout.dft, found.links
        gains = (dft @ (found.branches @ adjoint(found.branches)) * dft.conj()).real.sum(axis=3) / 2
        symbols = detector.match(frames, dft @ links.taps, links.cfo)
        symbols *= np.where(gains > 0, 1 / gains, 0)[:, :, None]
        return symbols, gains / links.noise[:, :1, None]


def _terms(both: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each beam, the three sums of (18), from Q^H E^H y stacked on Q^H (D/j) E^H y."""
    fits, slopes = np.split(both, 2, axis=2)
    energies = column_energy(both.reshape(*both.shape[:2], 2, -1, both.shape[3]))
    return energies[:, :, 0], (fits.conj() * slopes).sum(axis=2).imag, energies[:, :, 1]
