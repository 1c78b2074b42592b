"""The widget of the display. A timer draws whatever is newest, and skips the rest."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtWidgets  # Before pyqtgraph, which adopts the binding that is loaded.

# isort: split
import pyqtgraph as pg

from ...errors import InputError
from ...geometry import LinearArray
from .. import tags
from ..estimates import Estimate
from .panels import INK, WARNING, AnglePanel, ConstellationPanel, LevelPanel, OffsetPanel, bold
from .taps import EstimateTap, StreamTap

_POINTS_AN_UPDATE = 50
# Drawing holds Python's lock, which the receiver needs too. Updates slow down beyond this share.
_LARGEST_SHARE_OF_TIME = 0.2


def status_text(estimate: Estimate) -> str:
    """The counts in the newest estimate, and in red whatever needs attention."""
    counts = [
        f"{estimate['frame'] + 1} frames",
        f"{estimate.get('invalid_frames', 0)} invalid",
        f"{estimate.get(tags.DROPPED_FRAMES, 0)} dropped",
    ]
    if tags.RX_FREQ in estimate:
        counts.append(f"{estimate[tags.RX_FREQ] / 1e6:.9g} MHz")
    warnings = [] if estimate["valid"] else ["last frame invalid"]
    if estimate.get(tags.CALIBRATION_STALE):
        warnings.append("calibration is stale")
    if len(dead := estimate.get("dead_antennas", ())):
        listed = ", ".join(map(str, dead[:8])) + (", …" if len(dead) > 8 else "")
        warnings.append(f"dead antennas: {listed}")
    return " &nbsp;·&nbsp; ".join([*counts, *(bold(text, WARNING) for text in warnings)])


class Window(pg.GraphicsLayoutWidget):
    def __init__(
        self,
        frames: StreamTap,
        symbols: Sequence[StreamTap],
        estimates: EstimateTap,
        array: LinearArray | None,
        history: int,
        update_time: float,
    ) -> None:
        if QtWidgets.QApplication.instance() is None:
            raise InputError("the display needs a QApplication; set Generate Options to QT GUI")
        super().__init__()
        self._estimates = estimates
        self._update_time = update_time
        self._painting_time = 0.0
        self._drawn: dict[int, np.ndarray] = {}

        self.status = self.addLabel("Waiting for frames", color=INK, size="10pt", justify="left")
        self.offsets = OffsetPanel(history)
        self.spatial: AnglePanel | LevelPanel = (
            AnglePanel(array)
            if array and array.antennas > 1
            else LevelPanel(frames.newest.shape[1])
        )
        self.constellations = [ConstellationPanel(user) for user in range(len(symbols))]
        self._streams = [(frames, self.spatial.show_frame)] + [
            (tap, panel.show_symbols)
            for tap, panel in zip(symbols, self.constellations, strict=True)
        ]
        self._lay_out()

        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(round(1e3 * update_time))

    def _lay_out(self) -> None:
        self.setBackground("w")
        users = len(self.constellations)
        if users == 1:
            rows = [[self.offsets], [self.spatial, *self.constellations]]
            self.constellations[0].setMaximumWidth(280)
        else:
            columns = max(5, int(np.ceil(np.sqrt(2 * users))))
            rows = [[self.offsets, self.spatial]]
            rows += [self.constellations[k : k + columns] for k in range(0, users, columns)]
        for index, panels in enumerate(rows, 1):
            row = self.addLayout(index, 0)
            for panel in panels:
                row.addItem(panel)
        width = max(700 if users <= 2 else 900, 200 * max(map(len, rows)))
        self.setMinimumSize(width, 40 + 280 * len(rows))

    def refresh(self) -> None:
        began = time.thread_time()
        for index, (tap, draw) in enumerate(self._streams):
            newest = tap.newest
            if len(newest) and newest is not self._drawn.get(index):
                self._drawn[index] = newest
                draw(newest)
        if estimates := self._estimates.take(_POINTS_AN_UPDATE, OffsetPanel.KEYS):
            self.offsets.add(estimates)
            self.status.setText(status_text(estimates[-1]))
            for panel in (self.spatial, *self.constellations):
                panel.mark(estimates[-1])
        spent, self._painting_time = time.thread_time() - began + self._painting_time, 0.0
        self._timer.setInterval(round(1e3 * max(self._update_time, spent / _LARGEST_SHARE_OF_TIME)))

    def paintEvent(self, event: Any) -> None:
        began = time.thread_time()
        super().paintEvent(event)
        self._painting_time += time.thread_time() - began
