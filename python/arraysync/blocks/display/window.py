"""The widget of the display. A timer draws whatever is newest, and skips the rest."""

import html
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtGui, QtWidgets  # Before pyqtgraph, which adopts what is loaded.

# isort: split
import pyqtgraph as pg

from ...errors import InputError
from ...geometry import Array
from .. import tags
from ..estimates import Estimate
from .panels import (
    INK,
    WARNING,
    AnglePanel,
    ConstellationPanel,
    LevelPanel,
    OffsetPanel,
    PathPanel,
    SpectrumPanel,
    bold,
    describe_input,
    listed,
)
from .taps import EstimateTap, StreamTap

_POINTS_AN_UPDATE = 50
# After this long without a frame, the window shows its input instead. A reason stays as long.
_PATIENCE_SECONDS = 3
_SEPARATOR = " &nbsp;·&nbsp; "
# Drawing holds Python's lock, which the receiver needs too. Updates slow down beyond this share.
_LARGEST_SHARE_OF_TIME = 0.2


def status_text(estimate: Estimate, skipped: int = 0) -> str:
    """The counts in the newest estimate, and in red whatever needs attention."""
    counts = [
        f"{estimate['frame'] + 1} frames",
        f"{estimate.get('invalid_frames', 0)} invalid",
        f"{estimate.get(tags.DROPPED_FRAMES, 0)} dropped",
    ]
    if skipped:
        counts.append(f"{skipped} skipped")
    if tags.RX_FREQ in estimate:
        counts.append(f"{estimate[tags.RX_FREQ] / 1e6:.9g} MHz")
    warnings = [] if estimate["valid"] else ["last frame invalid"]
    if estimate.get(tags.CALIBRATION_STALE):
        warnings.append("calibration is stale")
    if len(dead := estimate.get("dead_antennas", ())):
        warnings.append(f"dead antennas: {listed(dead)}")
    return _SEPARATOR.join([*counts, *(bold(text, WARNING) for text in warnings)])


class Window(pg.GraphicsLayoutWidget):
    def __init__(
        self,
        frames: StreamTap,
        symbols: Sequence[StreamTap],
        samples: StreamTap,
        estimates: EstimateTap,
        array: Array | None,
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

        self._samples, self._counts = samples, ""
        self._doubt: tuple[int, str] | None = None
        self._opened = time.monotonic()
        self._frame_time = self._reason_time = self._sample_time = -np.inf

        self.status, self.reason = (
            self.addLabel(text, row, 0, color=colour, size="10pt", justify="left")
            for row, (text, colour) in enumerate([("Waiting for frames", INK), (" ", WARNING)])
        )
        self.status.setMaximumHeight(18)
        self.reason.setMaximumHeight(18)
        self.spectrum = SpectrumPanel()
        self.offsets = OffsetPanel(history)
        self.paths: PathPanel | None = None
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
        layouts = [self.addLayout(index, 0) for index in range(2, 2 + len(rows))]
        for layout, panels in zip(layouts, rows, strict=True):
            for panel in panels:
                layout.addItem(panel)
        self._first_row = layouts[0]
        width = max(900, 220 * max(map(len, rows)))
        self.setMinimumSize(width, 70 + 280 * len(rows))

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        QtCore.QTimer.singleShot(0, self._open_whole)

    def _open_whole(self) -> None:
        """Companion puts its widgets in a scroll area, which opens too small for them."""
        area = self.parentWidget()
        while area and not isinstance(area, QtWidgets.QScrollArea):
            area = area.parentWidget()
        if area:
            top = self.window()
            wanted = top.size() - area.maximumViewportSize() + area.widget().minimumSizeHint()
            top.resize(wanted.boundedTo(top.screen().availableSize()).expandedTo(top.size()))

    def refresh(self) -> None:
        began = time.thread_time()
        for index, (tap, draw) in enumerate(self._streams):
            newest = tap.newest
            if len(newest) and newest is not self._drawn.get(index):
                self._drawn[index] = newest
                draw(newest)
        now = time.monotonic()
        if estimates := self._estimates.take(_POINTS_AN_UPDATE, OffsetPanel.KEYS):
            self._frame_time = now
            self.offsets.add(estimates)
            self._counts = status_text(estimates[-1], self._estimates.skipped)
            self.status.setText(self._counts)
            if (doubt := self._estimates.doubt) and doubt is not self._doubt:
                self._doubt, self._reason_time = doubt, now
                self._say(f"Frame {doubt[0]}: {doubt[1]}")
            elif now - self._reason_time > _PATIENCE_SECONDS:
                self._say("")
            for panel in (self.spatial, *self.constellations):
                panel.mark(estimates[-1])
        if sweep := self._estimates.take_sweep():
            self._show_sweep(sweep)
        self._listen(self._samples.newest, now)
        spent, self._painting_time = time.thread_time() - began + self._painting_time, 0.0
        self._timer.setInterval(round(1e3 * max(self._update_time, spent / _LARGEST_SHARE_OF_TIME)))

    def _say(self, reason: str) -> None:
        """On one line, cut to the window's width. The tooltip has all of it."""
        metrics = QtGui.QFontMetrics(QtGui.QFont(self.reason.item.font().family(), 10))
        line = metrics.elidedText(reason, QtCore.Qt.TextElideMode.ElideRight, self.width() - 50)
        self.reason.setText(html.escape(line) or " ")
        self.reason.setToolTip(html.escape(reason))

    def _listen(self, samples: np.ndarray, now: float) -> None:
        """While no frames come, the input's spectrum takes the place of the offsets."""
        fresh = len(samples) > 0 and samples is not self._drawn.get(-1)
        if fresh:
            self._drawn[-1], self._sample_time = samples, now
        flowing = now - self._sample_time < _PATIENCE_SECONDS
        # A recording that has ended keeps its last picture.
        waiting = self._sample_time - self._frame_time > _PATIENCE_SECONDS
        wanted = self.spectrum if waiting else self.offsets
        if (shown := self._first_row.getItem(0, 0)) is not wanted:
            self._first_row.removeItem(shown)
            self._first_row.addItem(wanted, 0, 0)
        if waiting and fresh:
            self.spectrum.show_samples(samples)
            self.spatial.show_frame(samples)
            self.spatial.mark({})
        if waiting:
            self.status.setText(_SEPARATOR.join(filter(None, [self._counts, "No frames now"])))
            heard = describe_input(samples) if flowing else "the samples have stopped"
            self._say(f"No frame of this format is found: {heard}")
        elif not self._counts and now - self._opened > _PATIENCE_SECONDS:
            self._say("No frames and no samples. To see what the antennas hear, connect 'samples'.")

    def _show_sweep(self, sweep: Estimate) -> None:
        if self.paths is None:
            self.paths = PathPanel()
            self._first_row.addItem(self.paths, 0, 2)
        self.paths.show_sweep(sweep)

    def paintEvent(self, event: Any) -> None:
        began = time.thread_time()
        super().paintEvent(event)
        self._painting_time += time.thread_time() - began
