"""The plot of `sync --plot`, gathered in bounded memory."""

import textwrap
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..analysis import plots
from ..backend.check import split_reasons
from ..receivers.result import Result, select
from ..scenarios.base import Scenario
from ..waveform.format import FrameFormat

_MOST_POINTS = 4096
_MOST_SYMBOLS = 1 << 16
_MOST_REASONS = 4
_FIELDS = ("valid", "reason", "cfo", "cfo_std", "doppler", "doppler_std", "doa", "doa_std")
_WARNING = "#c62828"


class SyncPlot:
    def __init__(self, scenario: Scenario, fmt: FrameFormat) -> None:
        self._scenario, self._format = scenario, fmt
        self._first_valid: tuple[np.ndarray, Result] | None = None
        self._symbols: list[np.ndarray] = []
        self._points: list[dict[str, Any]] = []
        self._frames, self._stride = 0, 1
        #: By kind of reason: the frames, and the first one's words.
        self._counts: Counter[str] = Counter()
        self._reasons: dict[str, str] = {}

    def add(self, frames: np.ndarray, result: Result) -> None:
        columns = {name: values for name, values in result.arrays() if name in _FIELDS}
        for reason in filter(None, columns.get("reason", ())):
            for kind, text in dict(reversed(split_reasons(reason))).items():
                self._counts[kind] += 1
                self._reasons.setdefault(kind, text)
        for index in range(len(result)):
            if self._frames % self._stride == 0:
                self._points.append({name: np.array(x[index]) for name, x in columns.items()})
            if len(self._points) == _MOST_POINTS:
                self._points, self._stride = self._points[::2], 2 * self._stride
            self._frames += 1
            if not result.valid[index]:
                continue
            if self._first_valid is None:
                self._first_valid = frames[index].copy(), select(result, slice(index, index + 1))
            if result.symbols is not None and self._format.data_symbols:
                grid = result.symbols[index]
                if len(self._symbols) * grid.size < _MOST_SYMBOLS:
                    self._symbols.append(grid.copy())

    def figure(self) -> Figure:
        """Call it once a valid frame has been added."""
        assert self._first_valid is not None
        estimates = {name: np.array([p[name] for p in self._points]) for name in self._points[0]}
        has_directions = bool(np.isfinite(estimates.get("doa", np.nan)).any())
        count = 2 + has_directions + bool(self._symbols)
        title = f"arraysync sync {self._scenario.name}: {self._frames} frame(s)"
        figure, panels = plots.panels(title, count, 2 if count == 4 else 3)
        axes, numbers = iter(panels), self._stride * np.arange(len(self._points))
        plots.offsets(next(axes), numbers, estimates)
        _mark_doubts(panels[0], numbers, estimates)
        if has_directions:
            plots.directions(next(axes), numbers, estimates)
        self._scenario.plot(next(axes), self._format, *self._first_valid, None)
        if self._symbols:
            plots.constellation(next(axes), self._format, np.array(self._symbols), "Symbols")
        self._list_reasons(figure)
        return figure

    def save(self, path: Path, overwrite: bool) -> None:
        plots.save(self.figure(), path, overwrite)

    def _list_reasons(self, figure: Figure) -> None:
        lines = []
        for kind, count in self._counts.most_common(_MOST_REASONS):
            text = f"{count} frame(s): {self._reasons[kind]}"
            lines += textwrap.wrap(text, int(13 * figure.get_figwidth()), subsequent_indent="    ")
        if len(self._counts) > _MOST_REASONS:
            lines.append(f"and {len(self._counts) - _MOST_REASONS} rarer reason(s)")
        if lines:
            figure.set_figheight(figure.get_figheight() + 0.17 * len(lines))
            figure.supxlabel("\n".join(lines), color=_WARNING, size="small", ma="left")


def _mark_doubts(axes: Axes, frames: np.ndarray, estimates: Mapping[str, np.ndarray]) -> None:
    """In a strip along the top, clear of the data."""
    valid = estimates["valid"]
    flagged = valid & (estimates.get("reason", "") != "")
    if flagged.any() or not valid.all():
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.08 * (high - low))
    for chosen, marker, label in ((~valid, "x", "invalid"), (flagged, "|", "has a reason")):
        if chosen.any():
            style = {"color": _WARNING, "label": label, "transform": axes.get_xaxis_transform()}
            axes.plot(frames[chosen], np.full(chosen.sum(), 0.965), marker, **style)
