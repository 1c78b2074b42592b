"""Figures of a receiver's output. They need no screen and leave pyplot's state alone."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from ..errors import InputError
from ..files import PathLike, check_writable, whole_file
from ..waveform.format import FrameFormat

MARKERS = "osD^v<>pP*"
_MOST_POINTS, _MOST_LABELS = 6000, 20
_REACH = 1.7  # of a constellation's axes


def check_plot_path(path: PathLike, overwrite: bool) -> Path:
    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"cannot tell the image type of {path}; end it in .png, .pdf or .svg")
    return check_writable(path, overwrite)


def panels(title: str, count: int, columns: int = 3) -> tuple[Figure, Sequence[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(4.8 * columns, 4.2 * rows + 0.3), layout="constrained")
    figure.suptitle(title)
    all_axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for axes in all_axes:
        axes.grid(alpha=0.3)
    return figure, all_axes


def save(figure: Figure, path: PathLike, overwrite: bool) -> None:
    """Each panel's legend goes below it, where it covers nothing."""
    rows = 0
    for axes in figure.axes:
        labels = axes.get_legend_handles_labels()[1]
        if 1 <= len(labels) <= _MOST_LABELS:
            columns = max(1, min(len(labels), 62 // (max(map(len, labels)) + 8)))
            below = axes.transAxes + ScaledTranslation(0, -0.55, figure.dpi_scale_trans)
            style = {"fontsize": "small", "frameon": False, "columnspacing": 1.2, "ncols": columns}
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, **style)
            rows = max(rows, -(-len(labels) // columns))
    figure.set_figheight(figure.get_figheight() + 0.18 * rows)
    with whole_file(path, overwrite) as partial:
        figure.savefig(partial, dpi=100)


def constellation(axes: Axes, fmt: FrameFormat, symbols: np.ndarray, title: str) -> None:
    """Draw the payload in `symbols`, shaped as in a result. Each user gets a square of its own."""
    users, ideal = len(fmt.users), fmt.constellation.points
    columns = math.ceil(math.sqrt(users))
    rows = -(-users // columns)
    pitch = 2 * _REACH
    for k in range(users):
        centre = pitch * complex(k % columns, rows - 1 - k // columns)
        points = symbols[:, k][(slice(None), *fmt.payload_cells(k))].ravel()
        points = points[np.maximum(abs(points.real), abs(points.imag)) < _REACH]
        points = points[:: max(1, len(points) * users // _MOST_POINTS)] + centre
        axes.plot(points.real, points.imag, f"C{k % 10}.", markersize=2, alpha=0.6)
        axes.plot((ideal + centre).real, (ideal + centre).imag, "k+", ms=5 / columns**0.5, mew=0.6)
        if users > 1:
            corner = centre.real - 0.95 * _REACH, centre.imag + 0.95 * _REACH
            axes.text(*corner, f"user {k}", color=f"C{k % 10}", size=10 - columns, va="top")
    marks = np.array([-1, 0, 1] if columns < 5 else [0])
    for axis, count, line in (
        (axes.xaxis, columns, axes.axvline),
        (axes.yaxis, rows, axes.axhline),
    ):
        ticks = np.add.outer(pitch * np.arange(count), marks).ravel()
        axis.set_ticks(ticks, [f"{mark}".replace("-", "−") for mark in marks] * count)
        for border in range(1, count):
            line(pitch * border - _REACH, color="k", linewidth=0.8)
    axes.set(title=title, xlabel="In-phase", ylabel="Quadrature", aspect="equal")
    axes.set(xlim=(-_REACH, pitch * columns - _REACH), ylim=(-_REACH, pitch * rows - _REACH))


def offsets(axes: Axes, frames: np.ndarray, estimates: Mapping[str, np.ndarray]) -> None:
    """Draw the offsets and any Doppler among a result's arrays against the frame numbers."""
    values, deviations = estimates["cfo"], _deviations(estimates, "cfo")
    names = [f"user {k}" for k in range(values.shape[1])]
    if "doppler" in estimates:
        values = np.c_[values, estimates["doppler"]]
        deviations = np.c_[deviations, _deviations(estimates, "doppler")]
        names = ["oscillator", "Doppler"]
    _over_frames(axes, frames, values[..., None], deviations[..., None], names)
    axes.set(title="Offsets, ± 2 deviations", ylabel="Offset (subcarrier spacings)")


def directions(axes: Axes, frames: np.ndarray, estimates: Mapping[str, np.ndarray]) -> None:
    """The same for the directions."""
    names = [f"user {k}" for k in range(estimates["doa"].shape[1])]
    _over_frames(axes, frames, estimates["doa"], _deviations(estimates, "doa"), names)
    axes.set(title="Directions, ± 2 deviations", ylabel="Angle (degrees)")


def _deviations(estimates: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    return np.nan_to_num(estimates.get(f"{name}_std", 0 * estimates[name]), posinf=0)


def _over_frames(
    axes: Axes, frames: np.ndarray, values: np.ndarray, deviations: np.ndarray, names: list[str]
) -> None:
    """`values` are (frames, series, several). Series stand side by side, so that none is hidden."""
    step = np.ptp(frames) / max(len(frames) - 1, 1) or 1
    size = 5 if len(frames) < 100 else 3
    for k, name in enumerate(names):
        # Where frames crowd, the series take turns instead.
        own = slice(k, None, len(names)) if len(frames) * len(names) > 400 else slice(None)
        places = frames[own] + 0.5 * step * ((k + 0.5) / len(names) - 0.5)
        y, bars = values[own, k].ravel(), 2 * deviations[own, k].ravel()
        style = {"ms": size, "mfc": "none", "elinewidth": 0.7, "color": f"C{k % 10}"}
        label = name if np.isfinite(values[:, k]).any() else f"{name}: none"
        marker = MARKERS[k % len(MARKERS)]
        axes.errorbar(places.repeat(values.shape[2]), y, bars, fmt=marker, label=label, **style)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set(xlabel="Frame", xlim=(frames[0] - step, frames[-1] + step))
