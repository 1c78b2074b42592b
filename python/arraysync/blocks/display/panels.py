"""The plots of the display."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg

from ...frontend.angle_spectrum import angle_spectrum
from ...geometry import LinearArray
from ..estimates import Estimate

INK, WARNING = "#30343b", "#c62828"
_TRACE, _FILL = "#5b6675", "#e3e8ef"
_USER_COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00"),
    *("#56b4e9", "#7a5195", "#8c6d31", "#9aa000", "#17a2a2"),
)
_SPECTRUM_RANGE_DB = 30
_NAMES_IN_TITLE = 5


def _colour(user: int) -> str:
    return _USER_COLOURS[user % len(_USER_COLOURS)]


def bold(text: str, colour: str) -> str:
    return f"<b style='color: {colour}'>{text}</b>"


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-20))


def _without_dc(samples: np.ndarray) -> np.ndarray:
    """In double precision, so that any scale can be squared. NaN and infinity count as zero."""
    finite = np.where(np.isfinite(samples), samples, 0).astype(complex)
    return finite - finite.mean(axis=0)


class _Panel(pg.PlotItem):
    def __init__(self, title: str, bottom: str = "", left: str = "") -> None:
        super().__init__()
        self.set_title(title)
        self.showGrid(x=True, y=True, alpha=0.12)
        for side, label in (("bottom", bottom), ("left", left)):
            axis = self.getAxis(side)
            axis.setPen(INK)
            axis.setTextPen(INK)
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTickLevel=1)
            if label:
                self.set_label(side, label)

    def set_label(self, side: str, label: str) -> None:
        axis = self.getAxis(side)
        if label != axis.labelText:
            axis.setLabel(label, color=INK)
            axis.resizeEvent()  # Centres the new text.

    def set_title(self, title: str) -> None:
        self.setTitle(title, color=INK, size="10pt")


class OffsetPanel(_Panel):
    """Each user's offset, and the Doppler shift, against frame number. Invalid frames are gaps."""

    KEYS = ("frame", "cfo", "cfo_hz", "doppler", "doppler_hz")

    def __init__(self, history: int) -> None:
        super().__init__("Offsets", "frame", "subcarrier spacings")
        self._points: deque[Estimate] = deque(maxlen=history)
        self._curves: dict[str, Any] = {}
        self._in_hertz = False

    def add(self, estimates: Sequence[Estimate]) -> None:
        for estimate in estimates:
            if self._points and estimate["frame"] < self._points[-1]["frame"]:
                self._points.clear()  # The sender has started again.
            self._points.append(estimate)
            if not self._in_hertz and np.isfinite(estimate.get("cfo_hz", np.nan)).any():
                self._in_hertz = True
                self.set_label("left", "Hz")
        suffix = "_hz" if self._in_hertz else ""
        users = np.size(self._points[-1]["cfo"])
        values = np.full((len(self._points), users + 1), np.nan)
        for row, point in zip(values, self._points, strict=True):
            offsets = np.ravel(point.get("cfo" + suffix, ()))[:users]
            row[: len(offsets)], row[users] = offsets, point.get("doppler" + suffix, np.nan)
        frames = np.array([point["frame"] for point in self._points], float)
        has_doppler = "doppler" in self._points[-1]
        for user in range(users):
            name = "oscillator" if has_doppler else f"user {user}"
            self._draw(name, _colour(user), frames, values[:, user])
        if has_doppler:
            self._draw("Doppler", _colour(users), frames, values[:, users])
        self._fit(frames, values[np.isfinite(values)])

    def _draw(self, name: str, colour: str, frames: np.ndarray, values: np.ndarray) -> None:
        if name not in self._curves:
            # The marks show a valid frame between invalid ones, which a line alone would not.
            marks = pg.ScatterPlotItem(pen=None, brush=colour, size=4)
            line = pg.PlotCurveItem(pen=pg.mkPen(colour), antialias=True)
            self.addItem(marks)
            self.addItem(line)
            self._curves[name] = (line, marks)
            if len(self._curves) <= _NAMES_IN_TITLE:
                self.set_title(f"{self.titleLabel.text} &nbsp;{bold(name, colour)}")
        line, marks = self._curves[name]
        finite = np.isfinite(values)
        alone = finite & ~np.r_[False, finite[:-1]] & ~np.r_[finite[1:], False]
        line.setData(frames, np.where(finite, values, 0), connect=finite & np.r_[finite[1:], False])
        marks.setData(frames[alone], values[alone])

    def _fit(self, frames: np.ndarray, values: np.ndarray) -> None:
        self.setXRange(frames[0], max(frames[-1], frames[0] + 10), padding=0.01)
        if len(values):
            span = max(np.ptp(values), 1.0 if self._in_hertz else 1e-4)
            self.setYRange(values.min() - 0.1 * span, values.max() + 0.1 * span, padding=0)
            steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(span / 5))
            self.getAxis("left").setTickSpacing(*[steps[steps >= span / 5][0]] * 2)


class AnglePanel(_Panel):
    """The newest frame's angle spectrum, with a line at each direction that the receiver found."""

    def __init__(self, array: LinearArray) -> None:
        super().__init__("Angle spectrum", "degrees from the array axis", "dB below the peak")
        self._array = array
        self._angles = np.linspace(0, 180, 721 if array.antennas > 32 else 181)
        self._curve = pg.PlotCurveItem(
            pen=pg.mkPen(_TRACE), fillLevel=-_SPECTRUM_RANGE_DB, brush=_FILL, antialias=True
        )
        self.addItem(self._curve)
        self._markers: dict[tuple[int, ...], Any] = {}
        self.setRange(xRange=(0, 180), yRange=(-_SPECTRUM_RANGE_DB, 4), padding=0)
        self.getAxis("bottom").setTickSpacing(30, 30)
        self.getAxis("left").setTickSpacing(10, 10)

    def show_frame(self, samples: np.ndarray) -> None:
        power = angle_spectrum(_without_dc(samples), self._array, self._angles)
        levels = _decibels(power / (power.max() or 1))
        self._curve.setData(self._angles, np.maximum(levels, -_SPECTRUM_RANGE_DB))

    def mark(self, estimate: Estimate) -> None:
        directions = np.array(estimate.get("doa", ()), float, ndmin=2)
        found = {at: angle for at, angle in np.ndenumerate(directions) if np.isfinite(angle)}
        for at in found.keys() - self._markers.keys():
            colour = _colour(at[0])
            label = {"color": colour, "position": 0.96, "anchors": [(0, 0.5), (0, 0.5)]}
            self._markers[at] = pg.InfiniteLine(
                pen=pg.mkPen(colour, width=2), label=str(at[0]), labelOpts=label
            )
            self.addItem(self._markers[at])
        for at, marker in self._markers.items():
            marker.setVisible(at in found)
            marker.setValue(found.get(at, 0))


class LevelPanel(_Panel):
    """The power on each channel in the newest frame, for channels that form no linear array."""

    def __init__(self, channels: int) -> None:
        super().__init__("Channel levels", "channel", "dB, full scale 1")
        self._bars = pg.BarGraphItem(
            x=np.arange(channels), height=0, width=0.7, pen=_TRACE, brush=_FILL
        )
        self.addItem(self._bars)
        self.setXRange(-0.6, channels - 0.4, padding=0)
        self.getAxis("bottom").setTickSpacing(*[max(channels // 8, 1)] * 2)

    def show_frame(self, samples: np.ndarray) -> None:
        levels = _decibels(np.mean(np.abs(_without_dc(samples)) ** 2, axis=0))
        top = 10 * np.ceil(levels.max() / 10 + 0.1)
        self._bars.setOpts(y0=top - 50, height=np.maximum(levels - top + 50, 0))
        self.setYRange(top - 50, top, padding=0)

    def mark(self, estimate: Estimate) -> None:
        dead = set(estimate.get("dead_antennas", ()))
        self._bars.setOpts(brushes=[WARNING if m in dead else _FILL for m in self._bars.opts["x"]])


class ConstellationPanel(_Panel):
    """One user's newest symbols."""

    def __init__(self, user: int) -> None:
        super().__init__(bold(f"user {user}", _colour(user)), " ")
        self._user = user
        self._points = pg.ScatterPlotItem(pen=None, brush=_colour(user) + "a0", size=3)
        self.addItem(self._points)
        self.setAspectLocked()
        self.setRange(xRange=(-1.5, 1.5), yRange=(-1.5, 1.5), padding=0)
        for side in ("bottom", "left"):
            self.getAxis(side).setTickSpacing(1, 1)

    def show_symbols(self, symbols: np.ndarray) -> None:
        symbols = symbols[np.isfinite(symbols) & (symbols != 0)]  # Invalid frames give zeros.
        self._points.setData(symbols.real, symbols.imag)

    def mark(self, estimate: Estimate) -> None:
        parts = []
        for name, key in (("SNR", "snr_db"), ("EVM", "evm_db")):
            values = np.ravel(estimate.get(key, ()))
            if self._user < len(values) and np.isfinite(values[self._user]):
                parts.append(f"{name} {values[self._user]:.0f} dB".replace("-", "−"))
        self.set_label("bottom", ", ".join(parts) or " ")
