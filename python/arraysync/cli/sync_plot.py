"""The plot of `sync --plot`, gathered in bounded memory."""

from pathlib import Path

import numpy as np

from ..analysis import plots
from ..receivers.result import Result, select
from ..scenarios.base import Scenario
from ..waveform.format import FrameFormat

_MOST_OFFSETS = 4096
_MOST_SYMBOLS = 1 << 16


class SyncPlot:
    def __init__(self, scenario: Scenario, fmt: FrameFormat) -> None:
        self._scenario, self._format = scenario, fmt
        self._first_valid: tuple[np.ndarray, Result] | None = None
        self._symbols: list[np.ndarray] = []
        self._offsets: list[np.ndarray] = []
        self._frames, self._stride = 0, 1

    def add(self, frames: np.ndarray, result: Result) -> None:
        for index, cfo in enumerate(result.cfo):
            if self._frames % self._stride == 0:
                self._offsets.append(cfo.copy())
            if len(self._offsets) == _MOST_OFFSETS:
                self._offsets, self._stride = self._offsets[::2], 2 * self._stride
            self._frames += 1
            if not result.valid[index]:
                continue
            if self._first_valid is None:
                self._first_valid = frames[index].copy(), select(result, slice(index, index + 1))
            if result.symbols is not None and self._format.data_symbols:
                grid = result.symbols[index]
                if len(self._symbols) * grid.size < _MOST_SYMBOLS:
                    self._symbols.append(grid.copy())

    def save(self, path: Path, overwrite: bool) -> None:
        """Call it once a valid frame has been added."""
        assert self._first_valid is not None
        title = f"arraysync sync {self._scenario.name}: {self._frames} frame(s)"
        figure, axes = plots.panels(title, 3 if self._symbols else 2)
        numbers = self._stride * np.arange(len(self._offsets))
        plots.offsets(axes[0], numbers, np.array(self._offsets))
        self._scenario.plot(axes[1], self._format, *self._first_valid, None)
        if self._symbols:
            plots.constellation(axes[2], self._format, np.array(self._symbols), "Symbols")
        plots.save(figure, path, overwrite)
