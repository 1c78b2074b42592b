"""Follows each user's common phase (CPE) and timing drift through its equalised symbols."""

from dataclasses import dataclass

import numpy as np

from .. import _kernels
from ..algebra import phasors
from .cells import Cells
from .demodulate import Windows
from .records import Frames, PerFrame

PHASE_NOISE = 0.03**2  # rad² a symbol
CLOCK_ERROR = 30e-6


@dataclass
class Track(PerFrame):
    """Arrays begin with (frames, users), and their symbols are the tracked ones."""

    symbols: np.ndarray  #: (..., symbols, fft_len), without the phase and delay below
    sinr: np.ndarray  #: (..., runs or symbols, fft_len): what the equaliser expected
    decisions: np.ndarray  #: of the first symbols, with the pilots
    phases: np.ndarray  #: (..., symbols), in radians and unwrapped
    delays: np.ndarray  #: (..., symbols), in samples
    by_symbol: np.ndarray  #: (..., symbols, 5): `SymbolSums` of lib/backend/grid_tracker.h
    by_carrier: np.ndarray  #: (..., 2, fft_len): the data cells, and their errors over the noise
    training_phase: np.ndarray  #: against the channel that was used, if that came from more

    def turns(self, frequencies: np.ndarray, symbols: np.ndarray | slice) -> np.ndarray:
        """The factors (frames, users, symbols, fft_len) that these symbols have lost."""
        ramps = self.delays[:, :, symbols, None] * (-2 * np.pi * frequencies)
        return phasors(self.phases[:, :, symbols, None] + ramps)


class Tracker:
    """`centres` (users,) is the time that the channel estimates hold for, as `Windows.middles`."""

    def __init__(self, windows: Windows, cells: Cells, centres: np.ndarray) -> None:
        self.windows, self.cells, fmt = windows, cells, cells.format
        #: (users, symbols): the phase that an offset of one spacing gives each tracked symbol
        self.radians = windows.middles(cells.tracked) - centres[:, None]
        #: The same from one symbol to the next.
        self.stride = 2 * np.pi * fmt.symbol_len / fmt.fft_len
        #: The first symbol after the estimate. Tracking runs to the end, then back from here.
        self.first = int(np.searchsorted(self.radians.mean(axis=0), 0))

    def __call__(
        self,
        frames: Frames | None,
        symbols: np.ndarray,
        sinr: np.ndarray,
        cfo_variance: np.ndarray,
        *,
        decided: int = 0,
        phase_noise: np.ndarray | float = PHASE_NOISE,
        clock_error: float = CLOCK_ERROR,
        jumps: bool = False,
        only: int | None = None,
    ) -> Track:
        """Correct `symbols` in place. `sinr` has a row for each run or for each symbol.

        `frames` may say what else is known of their cells. The first `decided` symbols get
        decisions. With `jumps`, the `phase_noise` (frames, users), in rad² a symbol, may exceed
        what decisions can follow. With `only`, this one tracked symbol is given.
        """
        cells, part = self.cells, slice(None) if only is None else slice(only, only + 1)
        occupied = cells.occupied(frames)
        found = _kernels.track_grid(
            symbols,
            sinr,
            self.rows_of(sinr) if only is None else np.zeros(1, int),
            cells.pilots(frames)[:, :, part],
            None if occupied is None else occupied[:, part],
            cells.slicers[:, part],
            self.radians / self.stride if only is None else np.ones((cells.users, 1)),
            self.first if only is None else 0,
            cfo_variance * self.stride**2,
            np.full(cfo_variance.shape, phase_noise),
            clock_error * cells.format.symbol_len,
            jumps,
            decided,
            cells.frequencies,
        )
        decisions, phases, delays, by_symbol, by_carrier = found
        unturned = np.zeros(cfo_variance.shape)
        return Track(symbols, sinr, decisions, phases, delays, by_symbol, by_carrier, unturned)

    def rows_of(self, sinr: np.ndarray) -> np.ndarray:
        """Which row of `sinr` holds for each symbol."""
        count = len(self.cells.tracked)
        return np.arange(count) if sinr.shape[2] == count else self.cells.run_of

    def inspect(self, symbols: np.ndarray, sinr: np.ndarray, decided: int = 0) -> Track:
        """Decide and sum up `symbols` whose phase needs no more correction."""
        steady = np.zeros(symbols.shape[:2])
        return self(None, symbols, sinr, steady, decided=decided, phase_noise=0, clock_error=0)
