"""The high-speed train: by default 64 antennas at 480 km/h and 9 GHz."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..channel.jakes import JakesModel
from ..channel.model import Truth
from ..geometry import LinearArray
from ..receivers.hst import HstReceiver
from ..receivers.hst.diagnostics import beam_shifts
from ..receivers.result import Result
from ..waveform.format import FrameFormat
from .base import ArrayScenario, channel_option, receiver_option
from .estimators import with_options
from .spectrum import plot_angle_spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class HstScenario(ArrayScenario):
    name = "hst"
    receiver_type = HstReceiver
    sample_rate = 640e3

    antennas: int = channel_option(64, "receive antennas")
    snr_db: float = channel_option(10.0, "signal-to-noise ratio on one antenna")
    spacing: float = receiver_option(0.45, "antenna spacing, in wavelengths")
    doppler: float = channel_option(0.4, "largest Doppler shift, in subcarrier spacings")
    max_cfo: float = channel_option(0.1, "each frame's oscillator offset is within ± this")
    rays: int = channel_option(32, "plane waves in each channel tap")

    def channel_model(self, fmt: FrameFormat) -> JakesModel:
        reach = abs(self.max_cfo)
        return JakesModel(self.array, self.doppler, (-reach, reach), rays=self.rays)

    def receiver(self, fmt: FrameFormat) -> HstReceiver:
        method = with_options(self.method)
        return HstReceiver(fmt, self.array, method, track=self.track, threads=self.threads)

    def plot(
        self, axes: "Axes", fmt: FrameFormat, frame: np.ndarray, result: Result, truth: Truth | None
    ) -> None:
        if not isinstance(line := self.array, LinearArray):
            plot_angle_spectrum(axes, self.array, frame)
            return
        assert result.doppler is not None
        gains = np.nan_to_num(getattr(result, "calibration")[0], nan=1)  # noqa: B009
        calibrated = frame * np.exp(-1j * np.angle(gains)).repeat(self.antennas // len(gains))
        angles, shifts, strength = beam_shifts(fmt, line, calibrated)
        axes.scatter(angles, shifts, s=4 + 36 * strength, label="beams, sized by power")
        curves = [("fitted", result.doppler[0], result.cfo[0, 0], "C1-")]
        if truth is not None:
            curves.append(("true", truth["doppler"], truth["cfo"][0], "k--"))
        sweep, levels = np.linspace(0, 180, 181), []
        for label, doppler, cfo, style in curves:
            levels.append(np.nan_to_num(doppler) * np.cos(np.radians(sweep)) + cfo)
            axes.plot(sweep, levels[-1], style, linewidth=1.2, label=label)
        axes.set(title="Doppler of each beam", xlabel="Beam angle (degrees from the array axis)")
        axes.set(ylabel="Shift (subcarrier spacings)", xlim=(0, 180), xticks=range(0, 181, 30))
        axes.set_ylim(np.min(levels) - 0.2, np.max(levels) + 0.2)
