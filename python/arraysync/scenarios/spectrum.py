"""What the scenarios' plots over direction share."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..frontend.angle_spectrum import angle_spectrum
from ..geometry import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def label_angles(axes: "Axes", array: Array) -> None:
    """Make the horizontal axis the array's field of view."""
    low, high = array.field_of_view
    origin = "the array axis" if (low, high) == (0, 180) else "the x axis"
    axes.set(xlabel=f"Angle (degrees from {origin})", xticks=np.linspace(low, high, 7))
    axes.set_xlim(low, high)


def plot_angle_spectrum(axes: "Axes", array: Array, frame: np.ndarray) -> Callable[..., None]:
    """Shade the frame's power over direction. The function returned adds a curve on that scale."""
    angles = np.linspace(*array.field_of_view, 721)
    received = angle_spectrum(frame, array, angles)

    def level(power: np.ndarray) -> np.ndarray:
        return 10 * np.log10(power / received.max() + 1e-6)

    def draw(samples: np.ndarray, **style: Any) -> None:
        axes.plot(angles, level(angle_spectrum(samples, array, angles)), linewidth=1, **style)

    axes.fill_between(angles, level(received), -60, color="0.88", label="received")
    axes.set(title="Power over direction", ylabel="Power (dB)", ylim=(-35, 7))
    label_angles(axes, array)
    return draw
