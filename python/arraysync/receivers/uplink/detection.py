"""From the users' offsets and channels to their symbols."""

from dataclasses import dataclass

import numpy as np

from ... import _kernels
from ..algebra import scale_in_place
from ..phase_tracking import PhaseTracker
from .layout import Layout
from .links import Links
from .records import Frames, PerFrame


@dataclass
class Detection(PerFrame):
    symbols: np.ndarray  #: (frames, users, data_symbols, fft_len)
    sinr: np.ndarray  #: (frames, users, fft_len)
    decisions: np.ndarray  #: of the first symbols
    #: (frames, users, data_symbols): the phase and delay tracked beyond the links' own
    phases: np.ndarray
    delays: np.ndarray


class Detector:
    def __init__(self, layout: Layout, decided: int) -> None:
        """The first `decided` data symbols get decisions."""
        self._decided = decided
        self._layout, fmt = layout, layout.format
        self._trackers = [PhaseTracker(fmt, user, decided) for user in range(layout.users)]
        pilots = {
            (user.pilot_carriers.tobytes(), user.pilot_symbols.tobytes()) for user in fmt.users
        }
        self._alike = len(pilots) == 1 and (layout.used == layout.used[0]).all()
        self._first_delay = int(layout.delays[0]) + layout.advance
        first = layout.starts[0] + fmt.training_symbols * fmt.symbol_len
        self._bodies = (first, fmt.symbol_len, fmt.data_symbols, fmt.fft_len)
        data_times = layout.times[fmt.training_symbols :]
        self._starts = data_times[:, 0] - layout.centres[:, None]
        #: (users, data_symbols): from each user's mid-training to the middle of each symbol
        self.middles = data_times.mean(axis=1) - layout.centres[:, None]
        self._leads = self.middles[:, :1] * fmt.fft_len / (2 * np.pi * fmt.symbol_len)

    def __call__(self, frames: Frames, links: Links) -> Detection:
        return self.track(*self.separate(frames, links), links)

    def separate(self, frames: Frames, links: Links) -> tuple[np.ndarray, np.ndarray]:
        """All users' symbols and their carriers' SINR: (54), solved by LMMSE."""
        taps = links.noise.whiten(links.taps.reshape(len(frames), -1, frames.antennas))
        weights = links.noise.weigh(taps, frames.gain).reshape(links.taps.shape)
        matching = (frames.samples, self._bodies, weights, self._first_delay, links.cfo)
        return _kernels.detect_users(*matching, taps, self._layout.used, self._phases(links.cfo))

    def combine(
        self, frames: Frames, links: Links, branch_gram: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `separate`, but by maximum-ratio combining of each user's own branches (20).

        Combining is linear, so the branches fold into the links' taps: one for each antenna.
        `branch_gram` is overwritten.
        """
        weight, delay = 1 / links.noise.power, self._first_delay
        symbols = _kernels.match_users(frames.samples, self._bodies, links.taps, delay, links.cfo)
        scale_in_place(symbols, weight * frames.gain)
        scale_in_place(branch_gram, weight[:, None] * links.heard)
        used = np.repeat(self._layout.used[None], len(symbols), axis=0)
        # Each user is a system of its own.
        grid, used, cfo, phases = (
            x.reshape(-1, 1, *x.shape[2:])
            for x in (symbols, used, links.cfo, self._phases(links.cfo))
        )
        grams = branch_gram.reshape(-1, *branch_gram.shape[2:])
        sinr = _kernels.separate_users(grid, grams, delay, used, cfo, phases)
        return symbols, sinr.reshape(*symbols.shape[:2], -1)

    def track(self, symbols: np.ndarray, sinr: np.ndarray, links: Links) -> Detection:
        """Follow what the offsets leave of each user's phase, and correct `symbols` in place."""
        if self._alike:  # One tracker takes them all without a copy, as if they were frames.
            grid, snr, variance = (
                x.reshape(-1, *x.shape[2:]) for x in (symbols, sinr, links.cfo_variance)
            )
            track = self._trackers[0](grid, snr, variance, self._leads.max())
            return Detection(
                symbols, sinr, *(x.reshape(*sinr.shape[:2], *x.shape[1:]) for x in track)
            )
        decisions = np.empty_like(symbols[:, :, : self._decided])
        phases, delays = np.empty((2, *symbols.shape[:3]))
        for k, tracker in enumerate(self._trackers):
            own = np.ascontiguousarray(symbols[:, k])
            track = tracker(own, sinr[:, k], links.cfo_variance[:, k], self._leads[k, 0])
            symbols[:, k], (decisions[:, k], phases[:, k], delays[:, k]) = own, track
        return Detection(symbols, sinr, decisions, phases, delays)

    def _phases(self, cfo: np.ndarray) -> np.ndarray:
        """η in (4), within ±π."""
        phases = cfo[..., None] * self._starts
        return phases - 2 * np.pi * np.rint(phases / (2 * np.pi))
