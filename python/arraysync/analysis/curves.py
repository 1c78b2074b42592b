"""Writes an experiment's points as a table and as a plot."""

import csv
from collections.abc import Sequence
from dataclasses import astuple, fields
from numbers import Real
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ..files import whole_file
from ..scenarios.base import show_value
from . import plots
from .experiment import Experiment
from .monte_carlo import Point

_TABLE_VERSION = 1
_AXIS_NAMES = {
    "snr_db": "SNR on one antenna (dB)",
    "speed_kmh": "speed (km/h)",
    "doppler": "Doppler (subcarrier spacings)",
    "max_cfo": "largest offset (subcarrier spacings)",
    "offset": "offset (subcarrier spacings)",
    "spacing": "antenna spacing (wavelengths)",
    "spread": "angular spread (degrees)",
    "window": "window (samples)",
    "offset MSE": "offset MSE (spacings²)",
    "Doppler MSE": "Doppler MSE (spacings²)",
}


def write_table(
    path: Path, experiment: Experiment, points: Sequence[Point], overwrite: bool
) -> None:
    with whole_file(path, overwrite) as partial, partial.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow([experiment.parameter, *(f.name for f in fields(Point)[1:]), "version"])
        table.writerows([show_value(p.value), *astuple(p)[1:], _TABLE_VERSION] for p in points)


def write_plot(
    path: Path, experiment: Experiment, points: Sequence[Point], overwrite: bool
) -> None:
    metrics = list(dict.fromkeys(point.metric for point in points))
    curves = list(dict.fromkeys(point.curve for point in points))
    title = f"{experiment.title}\n{experiment.frames} {experiment.unit} a point, 95 % intervals"
    figure, panels = plots.panels(title, len(metrics), columns=2 if len(metrics) == 4 else 3)
    if len(metrics) == 1:  # One panel's width is too little for most titles.
        figure.set_size_inches(7.2, 5)
    for axes in panels[1:]:  # A panel without errors at high SNR keeps the whole sweep.
        axes.sharex(panels[0])
    for axes, metric in zip(panels, metrics, strict=True):
        logarithmic = metric not in experiment.linear_metrics
        for style, curve in enumerate(curves):
            if chosen := [p for p in points if (p.metric, p.curve) == (metric, curve)]:
                _draw_curve(axes, experiment, chosen, style, logarithmic)
        axes.set(xlabel=_axis_name(experiment.parameter), ylabel=_axis_name(metric))
        if logarithmic and any(p.mean > 0 for p in points if p.metric == metric):
            axes.set_yscale("log")
    plots.save(figure, path, overwrite)


def _axis_name(quantity: str) -> str:
    return _AXIS_NAMES.get(quantity, quantity.replace("_", " "))


def _draw_curve(
    axes: Axes, experiment: Experiment, points: Sequence[Point], style: int, logarithmic: bool
) -> None:
    values = list(experiment.values)
    ticks = values if all(isinstance(value, Real) for value in values) else range(len(values))
    axes.set_xticks(ticks, [show_value(value) for value in values])
    x = [ticks[values.index(point.value)] for point in points]
    mean, low, high = np.array([(point.mean, point.low, point.high) for point in points]).T
    if logarithmic:  # No error in any frame has no place on this axis.
        mean[mean <= 0] = np.nan
        low = np.maximum(low, mean / 10)
    curve, colour = points[0].curve, f"C{style}"
    if "bound" in curve or "analysis" in curve:
        axes.plot(x, mean, "--", color=colour, label=curve)
    else:
        marker = plots.MARKERS[style % len(plots.MARKERS)]
        axes.plot(x, mean, marker=marker, markersize=6, mfc="none", color=colour, label=curve)
        axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
