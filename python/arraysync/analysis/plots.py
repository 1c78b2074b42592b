"""Figures of a receiver's output. They need no screen and leave pyplot's state alone."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ..errors import InputError
from ..files import PathLike, check_writable, whole_file
from ..waveform.format import FrameFormat

_MOST_POINTS = 6000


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
    with whole_file(path, overwrite) as partial:
        figure.savefig(partial, dpi=100)


def _user_legend(axes: Axes, users: int) -> None:
    if 1 < users <= 10:
        axes.legend(loc="upper right", fontsize="small", markerscale=3, ncols=2)


def constellation(axes: Axes, fmt: FrameFormat, symbols: np.ndarray, title: str) -> None:
    """Draw the data carriers of `symbols`, shaped as in a result."""
    for k, user in enumerate(fmt.users):
        points = symbols[:, k][..., user.data_carriers].ravel()[: _MOST_POINTS // len(fmt.users)]
        axes.plot(points.real, points.imag, ".", markersize=2, alpha=0.6, label=f"user {k}")
    ideal = fmt.constellation.points
    axes.plot(ideal.real, ideal.imag, "k+", markersize=5)
    axes.set(title=title, xlabel="In-phase", ylabel="Quadrature", aspect="equal")
    axes.set(xlim=(-1.7, 1.7), ylim=(-1.7, 1.7))
    _user_legend(axes, len(fmt.users))


def offsets(axes: Axes, frames: np.ndarray, cfo: np.ndarray) -> None:
    """Draw `cfo` (frames, users) against the frame numbers."""
    for k, series in enumerate(cfo.T):
        axes.plot(frames, series, ".", markersize=4, label=f"user {k}")
    axes.locator_params(axis="x", integer=True)
    axes.set(title="Offset of each frame", xlabel="Frame", ylabel="Offset (subcarrier spacings)")
    _user_legend(axes, cfo.shape[1])
