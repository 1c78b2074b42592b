"""From the users' offsets and channels to their symbols."""

from dataclasses import dataclass

import numpy as np

from ... import _kernels
from ..phase_tracking import PhaseTracker
from .algebra import phasors, scale_columns
from .layout import Layout, Links, PerFrame, tap_gram


@dataclass
class Detection(PerFrame):
    symbols: np.ndarray  #: (frames, users, data_symbols, fft_len)
    decisions: np.ndarray  #: as `symbols`
    sinr: np.ndarray  #: (frames, users, fft_len)
    #: (frames, users, data_symbols): the phase and delay tracked beyond the links' own
    phases: np.ndarray
    delays: np.ndarray


def _trusted_noise(noise: np.ndarray) -> np.ndarray:
    """Each antenna's noise, without the weight that a dead antenna's silence would earn it."""
    median = np.sort(noise, axis=1)[:, noise.shape[1] // 2, None]
    # Differences as small as these are mostly the estimates' own errors.
    return np.where((noise < 1e-3 * median) | (np.abs(noise / median - 1) < 0.4), median, noise)


class Detector:
    def __init__(self, layout: Layout) -> None:
        self._layout, fmt = layout, layout.format
        self._trackers = [PhaseTracker(fmt, user) for user in range(layout.users)]
        self._period = 2 * np.pi * fmt.symbol_len / fmt.fft_len
        data_times = layout.times[fmt.training_symbols :]
        self._starts = data_times[:, 0] - layout.centres[:, None]
        #: (users, data_symbols): from each user's mid-training to the middle of each symbol
        self.middles = data_times.mean(axis=1) - layout.centres[:, None]

    def match(self, frames: np.ndarray, weights: np.ndarray, cfo: np.ndarray) -> np.ndarray:
        """Each user's data symbols after its own offset compensation and combiner, as in (20)."""
        fmt = self._layout.format
        start = fmt.body_starts[fmt.training_symbols] - self._layout.advance
        return _kernels.match_users(frames, start, fmt.symbol_len, fmt.data_symbols, weights, cfo)

    def separate(self, frames: np.ndarray, links: Links) -> tuple[np.ndarray, np.ndarray]:
        """All users' symbols and their carriers' SINR: (54), solved by LMMSE."""
        layout = self._layout
        whitening = (_trusted_noise(links.noise) ** -0.5)[:, None]
        taps = scale_columns(links.taps, whitening)
        response = layout.dft @ taps
        symbols = self.match(frames, scale_columns(response, whitening), links.cfo)
        first_delay = int(layout.delays[0]) + layout.advance
        sinr = _kernels.separate_users(symbols, response, tap_gram(taps), first_delay, links.cfo)
        return symbols, sinr

    def track(self, symbols: np.ndarray, sinr: np.ndarray, links: Links) -> Detection:
        """Remove the offsets' phase η of (4), then follow what remains of it."""
        turns = phasors(-(links.cfo[..., None] * self._starts) % (2 * np.pi))
        # Users come first in memory, so that each tracker works in place.
        by_user = np.empty_like(symbols.swapaxes(0, 1), order="C")
        np.multiply(symbols.swapaxes(0, 1), turns.swapaxes(0, 1)[..., None], out=by_user)
        leads = self.middles[:, 0] / self._period
        tracks = [
            tracker(by_user[k], sinr[:, k], links.cfo_variance[:, k], leads[k])
            for k, tracker in enumerate(self._trackers)
        ]
        decisions, phases, delays = (np.stack(part, axis=1) for part in zip(*tracks, strict=True))
        return Detection(by_user.swapaxes(0, 1), decisions, sinr, phases, delays)

    def __call__(self, frames: np.ndarray, links: Links) -> Detection:
        return self.track(*self.separate(frames, links), links)
