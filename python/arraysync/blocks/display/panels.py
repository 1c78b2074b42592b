"""The plots of the display."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg

from ...frontend.angle_spectrum import angle_spectrum
from ...geometry import Array
from ..estimates import Estimate

INK, WARNING = "#30343b", "#c62828"
_TRACE, _FILL = "#5b6675", "#e3e8ef"
_USER_COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00"),
    *("#56b4e9", "#7a5195", "#8c6d31", "#9aa000", "#17a2a2"),
)
_SPECTRUM_RANGE_DB = 30
_NAMES_IN_TITLE = 5
_SPECTRUM_BINS = 256
_WEAK_CHANNEL_DB = 20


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
        self.titleLabel.setMinimumWidth(1)  # A long title must not push panels out of the window.


class OffsetPanel(_Panel):
    """Each user's offset, and the Doppler shift, against frame number. Invalid frames are gaps.

    Bars reach two deviations either side.
    """

    KEYS = ("frame", "cfo", "cfo_hz", "cfo_std", "doppler", "doppler_hz", "doppler_std")

    def __init__(self, history: int) -> None:
        super().__init__("Offsets", "frame", "offset (subcarrier spacings)")
        self.setRange(xRange=(0, 10), yRange=(-0.5, 0.5), padding=0)
        self._bars: dict[str, Any] = {}
        self._points: deque[Estimate] = deque(maxlen=history)
        self._curves: dict[str, Any] = {}
        self._in_hertz = False

    def add(self, estimates: Sequence[Estimate]) -> None:
        for estimate in estimates:
            if self._points and estimate["frame"] < self._points[-1]["frame"]:
                self._points.clear()  # The sender has started again.
            self._points.append(estimate)
            self._in_hertz |= np.isfinite(estimate.get("cfo_hz", np.nan)).any()
        users = np.size(self._points[-1]["cfo"])
        values, reach = self._columns("", users), 2 * self._columns("_std", users)
        if self._in_hertz:
            spacings, values = values, self._columns("_hz", users)
            reach *= np.nansum(values * spacings) / (np.nansum(spacings**2) or np.nan)
            large = (np.abs(values) >= 1e4).any()
            self.getAxis("left").setScale(1e-3 if large else 1)
            self.set_label("left", "offset (kHz)" if large else "offset (Hz)")
        frames = np.array([point["frame"] for point in self._points], float)
        names = [f"user {user}" for user in range(users)]
        if "doppler" in self._points[-1]:
            names = ["oscillator", *names[1:], "Doppler"]
        for k, name in enumerate(names):
            self._draw(name, k, frames, values[:, k])
            # Side by side, so that users with one offset do not hide each other's bars.
            shown, places = np.isfinite(values + reach)[:, k], frames + 0.5 * k / len(names)
            self._bars[name].setData(
                x=places[shown], y=values[shown, k], height=2 * reach[shown, k]
            )
        usual = np.median(reach[np.isfinite(reach)]) if np.isfinite(reach).any() else 0
        self._fit(frames, np.add.outer([-usual, usual], values[np.isfinite(values)]).ravel())

    def _columns(self, suffix: str, users: int) -> np.ndarray:
        """(points, users + 1): the offsets, then the Doppler, under the keys with this `suffix`."""
        values = np.full((len(self._points), users + 1), np.nan)
        for row, point in zip(values, self._points, strict=True):
            offsets = np.ravel(point.get("cfo" + suffix, ()))[:users]
            row[: len(offsets)], row[users] = offsets, point.get("doppler" + suffix, np.nan)
        return values

    def _draw(self, name: str, index: int, frames: np.ndarray, values: np.ndarray) -> None:
        if name not in self._curves:
            colour = _colour(index)
            # The marks show a valid frame between invalid ones, which a line alone would not.
            marks = pg.ScatterPlotItem(pen=None, brush=colour, size=4)
            # Later lines are dashed, so that an earlier one shows through where they coincide.
            dashes = [12 / index, 4] if index else None
            line = pg.PlotCurveItem(pen=pg.mkPen(colour, dash=dashes), antialias=True)
            self._bars[name] = pg.ErrorBarItem(pen=colour + "60")
            self.addItem(self._bars[name])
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
        last = max(frames[-1], frames[0] + 10)
        self.setXRange(frames[0], last, padding=0.01)
        self._tick("bottom", last - frames[0])
        if len(values):
            span = max(np.ptp(values), 1.0 if self._in_hertz else 1e-4)
            self.setYRange(values.min() - 0.1 * span, values.max() + 0.1 * span, padding=0)
            self._tick("left", span)

    def _tick(self, side: str, span: float) -> None:
        """Round steps that put at least two numbers on the axis."""
        least = span * self.getAxis(side).scale / 5
        steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(least))
        self.getAxis(side).setTickSpacing(*[steps[steps >= least][0]] * 2)


class AnglePanel(_Panel):
    """The newest frame's angle spectrum, with a line at each direction that the receiver found.

    Each line's band reaches two deviations either side.
    """

    def __init__(self, array: Array) -> None:
        low, high = view = array.field_of_view
        origin = "the array axis" if view == (0, 180) else "the x axis"
        super().__init__("Angle spectrum", f"degrees from {origin}", "dB below the peak")
        self._array = array
        self._angles = np.linspace(low, high, 721 if array.antennas > 32 else 181)
        self._curve = pg.PlotCurveItem(
            pen=pg.mkPen(_TRACE), fillLevel=-_SPECTRUM_RANGE_DB, brush=_FILL, antialias=True
        )
        self.addItem(self._curve)
        self._markers: dict[tuple[int, ...], Any] = {}
        self._bands: dict[tuple[int, ...], Any] = {}
        self.setRange(xRange=view, yRange=(-_SPECTRUM_RANGE_DB, 2), padding=0)
        self.getAxis("bottom").setTickSpacing(*[(high - low) / 6] * 2)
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
            label = {
                "color": colour,
                "position": 0.02,
                "rotateAxis": (1, 0),  # Along the line, where neighbours leave room.
                "anchors": [(0, 0.1), (0, 0.9)],
            }
            self._markers[at] = pg.InfiniteLine(
                pen=pg.mkPen(colour, width=2), labelOpts=label, label=""
            )
            self._bands[at] = pg.LinearRegionItem(brush=colour + "40", pen="#0000", movable=False)
            self.addItem(self._bands[at])
            self.addItem(self._markers[at])
        deviations = dict(np.ndenumerate(np.array(estimate.get("doa_std", ()), float, ndmin=2)))
        for at, marker in self._markers.items():
            angle, reach = found.get(at, 0), 2 * np.nan_to_num(deviations.get(at, 0), posinf=0)
            marker.setVisible(at in found)
            marker.setValue(angle)
            marker.label.setText(f"{at[0]}: {angle:.0f}°" + (f" ± {reach:.2g}°" if reach else ""))
            self._bands[at].setVisible(at in found and bool(reach))
            self._bands[at].setRegion((angle - reach, angle + reach))


class LevelPanel(_Panel):
    """The power on each channel in the newest frame, for channels that form no calibrated array."""

    def __init__(self, channels: int) -> None:
        super().__init__("Channel levels", "channel", "dB, full scale 1")
        self._bars = pg.BarGraphItem(
            x=np.arange(channels), height=0, width=0.7, pen=_TRACE, brush=_FILL
        )
        self.addItem(self._bars)
        self.setXRange(-0.6, channels - 0.4, padding=0)
        self.setYRange(-50, 0, padding=0)
        self.getAxis("bottom").setTickSpacing(*[max(channels // 8, 1)] * 2)

    def show_frame(self, samples: np.ndarray) -> None:
        levels = _decibels(np.mean(np.abs(_without_dc(samples)) ** 2, axis=0))
        top = 10 * np.ceil(levels.max() / 10 + 0.1)
        self._bars.setOpts(y0=top - 50, height=np.maximum(levels - top + 50, 0))
        self.setYRange(top - 50, top, padding=0)

    def mark(self, estimate: Estimate) -> None:
        dead = set(estimate.get("dead_antennas", ()))
        self._bars.setOpts(brushes=[WARNING if m in dead else _FILL for m in self._bars.opts["x"]])


class PathPanel(_Panel):
    """The strongest paths of a hybrid link's newest sweep. Larger marks are stronger."""

    def __init__(self) -> None:
        super().__init__("Paths", "departure (degrees)", "arrival (degrees)")
        self._points = pg.ScatterPlotItem(pen=_colour(0), brush=_colour(0) + "50")
        self.addItem(self._points)
        self.setRange(xRange=(0, 180), yRange=(0, 180), padding=0.03)
        self.setMaximumWidth(380)
        for side in ("bottom", "left"):
            self.getAxis(side).setTickSpacing(30, 30)

    def show_sweep(self, sweep: Estimate) -> None:
        if not sweep["valid"] or not np.size(sweep["doa"]):
            self._points.clear()
            self.set_title(f"No paths in sweep {sweep['sweep']}")
            return
        power = np.ravel(sweep["power_db"])
        sizes = np.clip(18 + (power - power.max()) * 14 / _SPECTRUM_RANGE_DB, 4, None)
        self._points.setData(np.ravel(sweep["dod"]), np.ravel(sweep["doa"]), size=sizes)
        rate = sweep["spectral_efficiency"]
        self.set_title(f"Paths of sweep {sweep['sweep']}: {rate:.1f} bit/s/Hz")


class SpectrumPanel(_Panel):
    """What the antennas hear, over frequency."""

    def __init__(self) -> None:
        super().__init__(
            "Input spectrum", "frequency (share of the sample rate)", "dB, full scale 1"
        )
        self._curve = pg.PlotCurveItem(pen=pg.mkPen(_TRACE), antialias=True)
        self.addItem(self._curve)
        self.setXRange(-0.5, 0.5, padding=0)

    def show_samples(self, samples: np.ndarray) -> None:
        size = min(len(samples), _SPECTRUM_BINS)
        pieces = _without_dc(samples)[: len(samples) // size * size].T.reshape(-1, size)
        window = np.hanning(size + 2)[1:-1]
        power = np.mean(np.abs(np.fft.fft(pieces * window)) ** 2, axis=0) / np.sum(window**2)
        levels = np.fft.fftshift(_decibels(power))
        self._curve.setData(np.fft.fftshift(np.fft.fftfreq(size, 1)), levels)
        top = 10 * np.ceil(levels.max() / 10 + 0.1)
        self.setYRange(top - 60, top, padding=0)


def describe_input(samples: np.ndarray) -> str:
    """What there is on the channels, in words."""
    if not np.isfinite(samples).all():
        return "the input holds NaN or infinity"
    power = np.mean(np.abs(_without_dc(samples)) ** 2, axis=0)
    if not power.any():
        return "the input is constant" if samples.any() else "the input is all zeros"
    levels = _decibels(power)
    weak = levels < levels.max() - _WEAK_CHANNEL_DB
    text = f"the input is at {np.median(levels[~weak]):.0f} dB of full scale".replace("-", "−")
    return text + (
        f", but hardly anything on channel {listed(np.flatnonzero(weak))}" if weak.any() else ""
    )


def listed(numbers: Any) -> str:
    return ", ".join(map(str, numbers[:8])) + (", …" if len(numbers) > 8 else "")


class ConstellationPanel(_Panel):
    """One user's newest symbols."""

    def __init__(self, user: int) -> None:
        self._user, self._name = user, bold(f"user {user}", _colour(user))
        super().__init__(self._name, "in-phase", "quadrature")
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
        known = np.isfinite(estimate.get("evm_db", 0))
        if len(parts) == 1 and not known.any():
            parts.append("not equalised")  # Without reference symbols, the carriers form rings.
        self.set_title(f"{self._name} <span style='font-size: 8pt'>{', '.join(parts)}</span>")
